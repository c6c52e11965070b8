/*
 * Gives each job of a shop a drive, robots and times, so that every piece ends by its limit.
 *
 * | Strategy   | Jobs are sorted by | and placed                     |
 * | EDF        | deadline           | front to back, each early      |
 * | ESTF       | latest start       | front to back, each early      |
 * | LDL        | deadline           | back to front, each late       |
 * | LSTL       | latest start       | back to front, each late       |
 *
 * Each job goes to its best drive. When one fits nowhere, branch and bound takes back the jobs
 * before it and tries their next best, a bounded number of times.
 *
 * The aggressive strategy is EDF and the conservative one LDL, but with the best drive alone, no
 * pause between an unload and the next load, and no unload until the drive is needed.
 */
#ifndef REEL_JUKEBOX_FLOW_SHOP_H
#define REEL_JUKEBOX_FLOW_SHOP_H

#include "storage/jukebox/shop.h"

/* By any strategy but STRATEGY_AUTO. If it fails, the shop holds no solution. */
bool flow_shop_solve(Shop *shop, Strategy strategy);

#endif
