#include "host/libvirt/metadata.h"

#include "host/util/identity.h"
#include "src/units.h"

#include <libxml/parser.h>
#include <string.h>

/* What nova writes for a name that it does not know. */
#define NOVA_UNKNOWN "N/A"

static const struct {
    const char *tag;
    const char *path;
} nova_tags[] = {
    {"nova_name", "/name"},
    {"flavor", "/flavor/name"},
    {"project_id", "/owner/project/uuid"},
    {"project", "/owner/project"},
    {"project", "/owner/project/uuid"}, /* if it has no name */
};

/* The text among these siblings, without the white space around it. */
static char *text_of(const xmlNode *first)
{
    GString *text = g_string_new(NULL);
    for (const xmlNode *node = first; node; node = node->next)
        if (node->type == XML_TEXT_NODE || node->type == XML_CDATA_SECTION_NODE)
            g_string_append(text, (const char *)node->content);
    return g_strstrip(g_string_free(text, FALSE));
}

static void add_tag(GPtrArray *tags, const char *key, const char *value)
{
    g_ptr_array_add(tags, g_strconcat(key, "=", value, NULL));
}

/*
 * A tag for each attribute and each text, by its path of local names. <item name="N">TEXT</item>,
 * as lists of properties are written, is also item/N.
 */
/* NOLINTNEXTLINE(misc-no-recursion): libxml2 bounds the depth */
static void flatten(GPtrArray *tags, const char *path, const xmlNode *element)
{
    g_autofree char *text = text_of(element->children);
    if (*text)
        add_tag(tags, path, text);
    for (const xmlAttr *attribute = element->properties; attribute; attribute = attribute->next) {
        g_autofree char *key = g_strconcat(path, "/", attribute->name, NULL);
        g_autofree char *value = text_of(attribute->children);
        add_tag(tags, key, value);
        if (*text && g_str_equal(attribute->name, "name") && !strchr(value, '='))
            g_ptr_array_add(tags, g_strconcat(path, "/", value, "=", text, NULL));
    }
    for (const xmlNode *child = element->children; child; child = child->next) {
        if (child->type != XML_ELEMENT_NODE)
            continue;
        g_autofree char *key = g_strconcat(path, "/", child->name, NULL);
        flatten(tags, key, child);
    }
}

static const char *find(const GPtrArray *tags, const char *key)
{
    return identity_get(&(struct identity){.tags = (const char *const *)tags->pdata}, key);
}

static void add_nova(GPtrArray *tags, const xmlNode *instance)
{
    g_autoptr(GPtrArray) own = g_ptr_array_new_null_terminated(1, g_free, TRUE);
    flatten(own, "", instance);
    for (size_t i = 0; i < COUNT_OF(nova_tags); i++) {
        const char *value = find(own, nova_tags[i].path);
        if (value && *value && !g_str_equal(value, NOVA_UNKNOWN) && !find(tags, nova_tags[i].tag))
            add_tag(tags, nova_tags[i].tag, value);
    }
}

static void add_element(GPtrArray *tags, const xmlNode *element)
{
    const char *uri = element->ns && element->ns->href ? (const char *)element->ns->href : "";
    g_autofree char *path = g_strconcat(IDENTITY_METADATA, element->name, NULL);

    if (g_str_equal(uri, METADATA_POLICY_NAMESPACE))
        flatten(tags, "policy", element);
    else if (g_str_has_prefix(uri, METADATA_POLICY_FAMILY))
        add_tag(tags, "policy_namespace", uri);
    else if (!g_str_equal(uri, METADATA_LABEL_NAMESPACE))
        flatten(tags, path, element);
    if (g_str_has_prefix(uri, METADATA_NOVA_FAMILY) && g_str_equal(element->name, "instance"))
        add_nova(tags, element);
}

char **metadata_tags(const xmlNode *domain)
{
    GPtrArray *tags = g_ptr_array_new_null_terminated(1, NULL, TRUE);
    for (const xmlNode *part = domain->children; part; part = part->next) {
        if (part->type != XML_ELEMENT_NODE)
            continue;
        if (g_str_equal(part->name, "title"))
            flatten(tags, "title", part);
        if (!g_str_equal(part->name, "metadata"))
            continue;
        for (const xmlNode *element = part->children; element; element = element->next)
            if (element->type == XML_ELEMENT_NODE)
                add_element(tags, element);
    }
    return (char **)g_ptr_array_free(tags, FALSE);
}

/* Among attributes or among elements. Keys are spelled as freely as in a config file. */
static void remove_key(xmlNode *first, const char *key)
{
    for (xmlNode *node = first, *next; node; node = next) {
        g_autofree char *name = g_strconcat("", node->name, NULL);
        next = node->next;
        if (g_str_equal(name, key) || g_ascii_strcasecmp(g_strdelimit(name, "-", '_'), key) == 0) {
            xmlUnlinkNode(node);
            xmlFreeNode(node);
        }
    }
}

char *metadata_edit_policy(const char *element, const char *const *changes)
{
    g_autoptr(xmlDoc) document =
        xmlReadDoc((const xmlChar *)(element ? element : "<policy/>"), NULL, "UTF-8",
                   XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING | XML_PARSE_RECOVER);
    xmlNode *policy = xmlDocGetRootElement(document);

    for (; *changes; changes++) {
        g_auto(GStrv) parts = g_strsplit(*changes, "=", 2);
        remove_key((xmlNode *)policy->properties, parts[0]);
        remove_key(policy->children, parts[0]);
        if (parts[1])
            xmlNewProp(policy, (const xmlChar *)parts[0], (const xmlChar *)parts[1]);
    }
    if (!policy->properties && !xmlFirstElementChild(policy))
        return NULL;

    xmlBuffer *buffer = xmlBufferCreate();
    xmlNodeDump(buffer, document, policy, 0, 0);
    char *text = g_strdup((const char *)xmlBufferContent(buffer));
    xmlBufferFree(buffer);
    return text;
}
