/* The scheduling modules' Workspace inside a PostgreSQL process. */
#ifndef REEL_BACKEND_WORKSPACE_H
#define REEL_BACKEND_WORKSPACE_H

#include "storage/workspace.h"

/* Allocates in the current memory context, and obeys cancellation and statement_timeout. */
extern const Workspace backend_workspace;

#endif
