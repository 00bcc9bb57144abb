/*
 * Preloaded into ballastd, this puts libvirt's test driver in the place of libvirtd.
 *
 * Every connection is the same one, to $SCALE_FOLDER/node.xml, since the driver would give each a
 * host of its own. The driver has no channels, so a stream is a socket to $SCALE_FOLDER/NAME.port.
 * libvirt's event loop watches that socket, as it would the VM's connection to libvirtd.
 */
#include <errno.h>
#include <glib.h>
#include <libvirt/libvirt.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define WOULD_BLOCK (-2)

struct _virStream {
    int fd;
    int watch;
    virStreamEventCallback callback;
    void *data;
};

static void *open_node(G_GNUC_UNUSED void *unused)
{
    g_autofree char *uri = g_strdup_printf("test://%s/node.xml", g_getenv("SCALE_FOLDER"));
    return virConnectOpenAuth(uri, NULL, 0);
}

virConnectPtr virConnectOpen(G_GNUC_UNUSED const char *name)
{
    static GOnce once = G_ONCE_INIT;
    virConnectPtr node = g_once(&once, open_node, NULL);
    return node && virConnectRef(node) == 0 ? node : NULL;
}

virStreamPtr virStreamNew(G_GNUC_UNUSED virConnectPtr conn, G_GNUC_UNUSED unsigned flags)
{
    virStreamPtr stream = g_new0(virStream, 1);
    stream->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return stream;
}

int virDomainOpenChannel(virDomainPtr dom, G_GNUC_UNUSED const char *name, virStreamPtr st,
                         G_GNUC_UNUSED unsigned flags)
{
    struct sockaddr_un port = {.sun_family = AF_UNIX};
    g_snprintf(port.sun_path, sizeof(port.sun_path), "%s/%s.port", g_getenv("SCALE_FOLDER"),
               virDomainGetName(dom));
    return connect(st->fd, (struct sockaddr *)&port, sizeof(port));
}

static void on_socket(G_GNUC_UNUSED int watch, G_GNUC_UNUSED int fd, G_GNUC_UNUSED int events,
                      void *data)
{
    virStreamPtr stream = data;
    stream->callback(stream, VIR_STREAM_EVENT_READABLE, stream->data);
}

int virStreamEventAddCallback(virStreamPtr stream, G_GNUC_UNUSED int events,
                              virStreamEventCallback cb, void *opaque,
                              G_GNUC_UNUSED virFreeCallback ff)
{
    stream->callback = cb;
    stream->data = opaque;
    stream->watch =
        virEventAddHandle(stream->fd, VIR_EVENT_HANDLE_READABLE, on_socket, stream, NULL);
    return stream->watch < 0 ? -1 : 0;
}

int virStreamEventRemoveCallback(virStreamPtr stream)
{
    return virEventRemoveHandle(stream->watch);
}

int virStreamRecv(virStreamPtr st, char *data, size_t nbytes)
{
    ssize_t size = recv(st->fd, data, nbytes, MSG_DONTWAIT);
    return size < 0 && errno == EAGAIN ? WOULD_BLOCK : (int)size;
}

int virStreamSend(virStreamPtr st, const char *data, size_t nbytes)
{
    return (int)send(st->fd, data, nbytes, MSG_NOSIGNAL);
}

int virStreamAbort(virStreamPtr st)
{
    return shutdown(st->fd, SHUT_RDWR);
}

int virStreamFree(virStreamPtr st)
{
    close(st->fd);
    g_free(st);
    return 0;
}
