#include "storage/dice.h"
