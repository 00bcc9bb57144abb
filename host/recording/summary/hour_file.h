/* The stored form of one hour of a summary: JSON, in one zstd frame with a checksum. */
#ifndef BALLAST_RECORDING_SUMMARY_HOUR_FILE_H
#define BALLAST_RECORDING_SUMMARY_HOUR_FILE_H

#include "host/recording/summary/summary.h"

/* Of a file, packed or not: an hour in which 30,000 VMs ran. */
#define HOUR_FILE_MOST_BYTES (16 * MIB)

enum hour_file_state {
    HOUR_FILE_WHOLE,
    HOUR_FILE_DAMAGED,
    HOUR_FILE_LATER, /* it has a later version */
};

GBytes *hour_file_encode(const struct summary_hour *hour, GError **error);

/* Merges it into `summary` if it is whole. */
enum hour_file_state hour_file_decode(GBytes *file, struct summary *summary);

#endif
