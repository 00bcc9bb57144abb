/* The server runs on this thread, which turns its loop while it waits for a client's socket. */
#include "host/control/client.h"
#include "host/control/protocol.h"
#include "host/control/server.h"
#include "host/util/error.h"
#include "tests/unit/host_files.h"

#include <grp.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define SOCKET_PATH files_path("run/control.sock")
#define FOLLOW      "{\"command\":\"follow\"}\n"
#define NOBODY      65534

static json_t *echo(G_GNUC_UNUSED struct control_peer *peer, json_t *request,
                    G_GNUC_UNUSED void *data, GError **error)
{
    if (!json_object_get(request, "fail"))
        return json_incref(request);
    util_fail(error, "as asked");
    return NULL;
}

static json_t *follow(struct control_peer *peer, json_t *request, void *data, GError **error)
{
    control_subscribe(peer);
    return echo(peer, request, data, error);
}

static struct control_server *serve(GError **error)
{
    static const struct control_handler handlers[] = {
        {"look", CONTROL_READS, echo},
        {"act", CONTROL_ACTS, echo},
        {"follow", CONTROL_READS, follow},
    };
    return control_server_new(SOCKET_PATH, handlers, COUNT_OF(handlers), NULL, error);
}

static GSocket *dial(const char *text)
{
    GSocket *socket = control_connect(SOCKET_PATH, NULL);
    ck_assert(socket && g_socket_send(socket, text, strlen(text), NULL, NULL) >= 0);
    return socket;
}

/* Up to the next line end, or to the end of the connection. */
static char *hear(GSocket *socket)
{
    GString *line = g_string_new(NULL);
    for (char byte = 0; byte != '\n'; g_string_append_c(line, byte)) {
        while (!g_socket_condition_check(socket, G_IO_IN))
            g_main_context_iteration(NULL, TRUE);
        if (g_socket_receive(socket, &byte, 1, NULL, NULL) != 1)
            break;
    }
    return g_string_free(line, FALSE);
}

static void expect(GSocket *socket, const char *part)
{
    g_autofree char *line = hear(socket);
    ASSERT_CONTAINS(line, part);
    ck_assert_msg(*part || !*line, "the connection should have ended, but gave %s", line);
}

START_TEST(each_request_gets_one_line)
{
    g_autofree char *endless = g_strnfill(3 * CONTROL_REQUEST_MAX_BYTES, '[');
    const char *const cases[][2] = {
        {"{\"command\":\"act\",\"n\":1}\n", "{\"command\":\"act\",\"n\":1}\n"},
        {"{\"command\":\"follow\",\"fail\":1}\n", "{\"error\":\"as asked\"}"},
        {"{\"command\":\"dance\"}\n", "no command"},
        {"{\"command\":\"look\",\"protocol\":2}\n", "speaks protocol 1"},
        {"status\n", "one line of JSON"},
        {"[1]\n", "one line of JSON"},
        {endless, "longer than 65536 bytes"},
    };
    g_autoptr(ControlServer) server = serve(NULL);
    g_autoptr(GSocket) slow = dial("{\"command\":");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autoptr(GSocket) socket = dial(cases[i][0]);
        expect(socket, cases[i][1]);
        expect(socket, "");
    }
    g_socket_send(slow, "\"look\"}", 7, NULL, NULL);
    g_socket_shutdown(slow, FALSE, TRUE, NULL);
    expect(slow, "look");
}
END_TEST

START_TEST(idle_clients_are_bounded_and_dropped_but_followers_stay)
{
    g_autoptr(ControlServer) server = serve(NULL);
    g_autoptr(GSocket) follower = dial(FOLLOW);
    g_autoptr(GPtrArray) idle = g_ptr_array_new_with_free_func(g_object_unref);
    while (idle->len < CONTROL_CLIENTS_MAX - 1)
        g_ptr_array_add(idle, dial(""));
    g_autoptr(GSocket) extra = dial("");
    expect(extra, "too many clients");
    for (guint i = 0; i < idle->len; i++)
        expect(idle->pdata[i], "");

    g_autoptr(GSocket) later = dial("{\"command\":\"look\"}\n");
    expect(later, "look");
    g_autoptr(json_t) news = json_pack("{ss}", "news", "a\nb");
    control_server_broadcast(server, news);
    expect(follower, "follow");
    expect(follower, "{\"news\":\"a\\nb\"}\n");
}
END_TEST

START_TEST(a_follower_that_does_not_read_loses_only_its_own_stream)
{
    g_autoptr(ControlServer) server = serve(NULL);
    g_autoptr(GSocket) stuck = dial(FOLLOW);
    g_autoptr(GSocket) keen = dial(FOLLOW);
    expect(stuck, "follow");
    expect(keen, "follow");

    g_autofree char *filler = g_strnfill(8 * KIB, 'x');
    g_autoptr(json_t) news = json_pack("{ss}", "news", filler);
    size_t sent = 0;
    while (!(g_socket_condition_check(stuck, G_IO_HUP) & G_IO_HUP)) {
        control_server_broadcast(server, news);
        while (g_main_context_iteration(NULL, FALSE))
            continue;
        char block[16 * KIB];
        gssize got = g_socket_receive(keen, block, sizeof(block), NULL, NULL);
        ck_assert_int_gt(got, 8 * KIB);
        sent += (size_t)got;
        ck_assert_uint_lt(sent, 16 * CONTROL_BACKLOG_MAX_BYTES);
    }
    ck_assert_uint_gt(sent, CONTROL_BACKLOG_MAX_BYTES);
}
END_TEST

START_TEST(only_a_dead_socket_is_replaced)
{
    g_autoptr(GError) error = NULL;
    files_write("run/control.sock", "precious");
    ck_assert_ptr_null(serve(&error));
    ASSERT_ERROR(error, "not a socket");
    unlink(SOCKET_PATH);

    g_object_unref(control_listen(SOCKET_PATH, NULL));
    struct control_server *server = serve(NULL);
    ck_assert_ptr_nonnull(server);
    ck_assert_ptr_null(serve(&error));
    ASSERT_ERROR(error, "already running");
    ck_assert(!control_server_set_reader_group(server, "no such group", &error));
    ASSERT_ERROR(error, "has no group");
    ck_assert(g_file_test(SOCKET_PATH, G_FILE_TEST_EXISTS));
    control_server_free(server);
    ck_assert(!g_file_test(SOCKET_PATH, G_FILE_TEST_EXISTS));

    g_autofree char *long_name = g_strnfill(120, 'x');
    ck_assert_ptr_null(control_listen(files_path(long_name), &error));
    ASSERT_ERROR(error, "longer than 107 bytes");
}
END_TEST

/* Whether a real client, run as nobody with these groups, is served or gets this refusal. */
static bool nobody_gets(gid_t gid, gid_t extra_gid, const char *command, const char *refusal)
{
    const char *path = SOCKET_PATH;
    pid_t child = fork();
    if (child == 0) {
        if (setgroups(1, &extra_gid) != 0 || setgid(gid) != 0 || setuid(NOBODY) != 0)
            _exit(2);
        g_autoptr(GError) error = NULL;
        g_autoptr(json_t) request = json_pack("{ss}", "command", command);
        g_autoptr(ControlClient) client = control_client_new(path, request, 60000, &error);
        g_autoptr(json_t) reply = client ? control_client_read(client, &error) : NULL;
        _exit(refusal ? !error || !strstr(error->message, refusal) : !reply);
    }
    int status = -1;
    while (waitpid(child, &status, WNOHANG) == 0) {
        if (!g_main_context_iteration(NULL, FALSE))
            g_usleep(1000);
    }
    return status == 0;
}

START_TEST(the_group_may_read_and_others_nothing)
{
    if (geteuid() != 0) {
        puts("control: skipped the test of credentials, which needs root to become another user");
        return;
    }
    g_autoptr(ControlServer) server = serve(NULL);
    ck_assert(nobody_gets(4242, 4242, "look", "set control_group"));
    ck_assert(control_server_set_reader_group(server, "4242", NULL));
    ck_assert(nobody_gets(4242, NOBODY, "look", NULL));
    ck_assert(nobody_gets(NOBODY, 4242, "look", NULL));
    ck_assert(nobody_gets(4242, 4242, "act", "may only read"));
    ck_assert(nobody_gets(NOBODY, NOBODY, "look", "join ballastd's control_group"));
    ck_assert(control_server_set_reader_group(server, NULL, NULL));
    ck_assert(nobody_gets(4242, 4242, "look", "permission denied"));
}
END_TEST

UNIT_TESTS(control, each_request_gets_one_line,
           idle_clients_are_bounded_and_dropped_but_followers_stay,
           a_follower_that_does_not_read_loses_only_its_own_stream, only_a_dead_socket_is_replaced,
           the_group_may_read_and_others_nothing)
