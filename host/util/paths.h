/*
 * Where Ballast keeps its files. The first of these that applies:
 *
 *                      run folder                  state folder
 *   set, as by systemd $RUNTIME_DIRECTORY          $STATE_DIRECTORY
 *   root               RUNSTATEDIR/ballast         LOCALSTATEDIR/lib/ballast
 *   other users        $XDG_RUNTIME_DIR/ballast    $XDG_STATE_HOME/ballast
 *
 * Each function returns a new string and creates nothing; state_open() and control_server_new()
 * make the folders that they need.
 */
#ifndef BALLAST_UTIL_PATHS_H
#define BALLAST_UTIL_PATHS_H

#include <stdbool.h>

char *paths_state_dir(void);

/* "recording" and "summary" in the state folder. A dry run has its own two, in "dry-run" there. */
char *paths_recording_dir(bool dry_run);
char *paths_summary_dir(bool dry_run);

/* Where this user's daemon listens: control.sock in the run folder. */
char *paths_server_socket(void);

/* The same, unless that does not exist and the environment names no folder: then root's. */
char *paths_client_socket(void);

#endif
