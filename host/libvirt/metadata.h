/* A domain's <title> and <metadata>: reading them as tags, and editing Ballast's settings there. */
#ifndef BALLAST_LIBVIRT_METADATA_H
#define BALLAST_LIBVIRT_METADATA_H

#include <glib.h>
#include <libxml/tree.h>

/* Followed by 1.0 or 1.1. Later versions have only added elements. */
#define METADATA_NOVA_FAMILY "http://openstack.org/xmlns/libvirt/nova/"

/* Each of Ballast's two elements has the version of its namespace. */
#define METADATA_PREFIX           "ballast"
#define METADATA_LABEL_NAMESPACE  "urn:ballast:undo:1"
#define METADATA_POLICY_FAMILY    "urn:ballast:policy"
#define METADATA_POLICY_NAMESPACE METADATA_POLICY_FAMILY ":1"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(xmlDoc, xmlFreeDoc)

/* The tags of host/util/identity.h, from a <domain>. Free with g_strfreev(). */
char **metadata_tags(const xmlNode *domain);

/*
 * Applies `changes`, each "KEY=VALUE" or a "KEY" to remove, to <policy KEY="VALUE"/>, and keeps the
 * rest of it. NULL stands for no element, both as `element` and as the result.
 */
char *metadata_edit_policy(const char *element, const char *const *changes);

#endif
