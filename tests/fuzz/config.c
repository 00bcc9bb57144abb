/* A config file is refused with a cause, or has a canonical form that means the same. */
#include "host/config/config.h"
#include "tests/fuzz/fuzz.h"

#include "host/util/text.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_parse("file", (const char *)data, size, &error);
    if (!config) {
        REQUIRE(error && g_utf8_validate(error->message, -1, NULL));
        return 0;
    }
    REQUIRE(!clock_settings_problem(&config_settings(config)->clock, true));
    struct identity web = {"web-1", NULL, (const char *const[]){"project=p", "title=t", NULL}};
    struct config_vm vm = config_vm_of(config, &web);
    if (vm.group)
        config_group(config, vm.group);
    g_strfreev(config_warnings(config));
    g_strfreev(config_unmatched(config, &web, 1));
    g_autoptr(json_t) json = config_to_json(config);
    REQUIRE(json);

    g_autofree char *text = config_to_text(config);
    g_autoptr(Config) again = config_parse("canonical", text, strlen(text), &error);
    if (!again)
        g_error("%s, in:\n%s", error->message, text);
    g_autofree char *text_again = config_to_text(again);
    REQUIRE(g_str_equal(text, text_again));
    return 0;
}
