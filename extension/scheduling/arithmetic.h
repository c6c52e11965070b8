#include "storage/arithmetic.h"
