# The targets that test, measure and try out the product. See docs/testing.md.

.PHONY: deps test bench run format test-installed bench-installed run-installed tools node-modules

deps:
	@.ci/install-packages build

# PGXS may be among the missing packages, so a second make does the work.
test bench:
	@.ci/install-packages $@
	@$(MAKE) --no-print-directory WERROR=1 $@-installed

run:
	@.ci/install-packages run
	@$(MAKE) --no-print-directory run-installed

SCRIPT = MAKE='$(MAKE)' PG_CONFIG='$(PG_CONFIG)' exec perl -I tests/tools

test-installed: export TIDY_FLAGS = -std=gnu11 -D_GNU_SOURCE -I. -isystem $(includedir_server)
test-installed:
	@$(SCRIPT) tests/tools/test.pl $(ONLY)

bench-installed:
	@$(SCRIPT) tests/tools/bench.pl $(ONLY)

# A file's name may hold anything, so neither make nor the shell gets to read it.
unexport MEDIA
run-installed: export REEL_MEDIA := $(value MEDIA)
run-installed:
	@$(SCRIPT) tests/tools/run.pl $(PORT)

format: node-modules
	@$(SCRIPT) -MReel::Lint -e 'Reel::Lint::format_sources()'

# An object from a plain "make" may have had warnings, so a strict build compiles it again.
%.o: %.c
	$(COMPILE.c) $< -o $@
	@$(if $(WERROR),rm -f,install -D /dev/null) .build/lenient/$@

ifdef WERROR
.PHONY: strict
$(shell find .build/lenient -name '*.o' -printf '%P ' 2>/dev/null): strict
endif

# Unit tests and tools are compiled without PostgreSQL's headers, which keeps plain code plain.
PLAIN_CFLAGS = -D_GNU_SOURCE -I. -g -Wall -Wmissing-prototypes -Werror=vla $(PG_CFLAGS) -MMD -MP
SANITIZE = -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
SANITIZED_OBJS = $(PLAIN_SOURCES:%.c=.build/sanitized/%.o)
TOOLS = $(patsubst tests/tools/%.c,.build/tools/%,$(wildcard tests/tools/*.c))

.build/sanitized/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(PLAIN_CFLAGS) $(SANITIZE) -c $< -o $@

.build/unit/%: .build/sanitized/tests/unit/%.o $(SANITIZED_OBJS)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) $^ $(shell pkg-config --libs cmocka libiscsi liburing libxxhash) \
		-pthread -lm -o $@

tools: $(TOOLS)

.build/tools/%: tests/tools/%.c
	@mkdir -p $(@D)
	$(CC) $(PLAIN_CFLAGS) -O2 $< $(TOOL_LIBRARIES) -o $@

.build/tools/slow_disk: TOOL_LIBRARIES = $(shell pkg-config --libs fuse3) -lm

.build/tools/confirmations: $(PLAIN_SOURCES:.c=.o)
.build/tools/confirmations: TOOL_LIBRARIES = $(PLAIN_SOURCES:.c=.o) $(SHLIB_LINK)

node-modules: tests/browser/node_modules/.package-lock.json

tests/browser/node_modules/.package-lock.json: tests/browser/package-lock.json
	cd $(<D) && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier

-include $(shell find .build -name '*.d' 2>/dev/null)
