/* What the SQL functions of the configuration planner share. */
#ifndef REEL_SIZING_H
#define REEL_SIZING_H

#include "fmgr.h"

#include "storage/disk/configure.h"

/* An array of reel.stream_class, with at least one stream. */
Mix mix_argument(FunctionCallInfo fcinfo, int number);

/* A latency and, after it, an amount of memory. Either may be NULL. */
Goals goals_argument(FunctionCallInfo fcinfo, int first);

/* The best configuration. If there is none, raises an error with the nearest values that work. */
Sizing configure_or_refuse(const Survey *survey, const Mix *mix, Goals goals);

/* As a reel.configuration. */
Datum configuration_row(FunctionCallInfo fcinfo, const Sizing *sizing);

#endif
