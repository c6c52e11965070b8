# The targets that test, measure and try out the product. See docs/testing.md.

.PHONY: deps test bench fuzz run format reference screenshots tools node-modules
.PHONY: test-installed bench-installed fuzz-installed run-installed

deps:
	@.ci/install-packages build

# PGXS may be among the missing packages, so a second make does the work.
test bench fuzz:
	@.ci/install-packages $@
	@$(MAKE) --no-print-directory WERROR=1 $@-installed

run:
	@.ci/install-packages run
	@$(MAKE) --no-print-directory run-installed

SCRIPT = MAKE='$(MAKE)' PG_CONFIG='$(PG_CONFIG)' exec perl -I tests/tools

test-installed: export TIDY_FLAGS = -std=gnu11 -D_GNU_SOURCE -I. -isystem $(includedir_server) \
	-isystem $(includedir) -isystem $(includedir_internal) -DREEL_VERSION="0"
test-installed:
	@$(SCRIPT) tests/tools/test.pl $(ONLY)

bench-installed fuzz-installed:
	@$(SCRIPT) tests/tools/$(@:-installed=).pl $(ONLY)

# A file's name may hold anything, so neither make nor the shell gets to read it.
unexport MEDIA
run-installed: export REEL_MEDIA := $(value MEDIA)
run-installed:
	@$(SCRIPT) tests/tools/run.pl $(PORT)

format: node-modules
	@$(SCRIPT) -MReel::Lint -e 'Reel::Lint::format_sources()'

# The test leaves the pages that it expects among its logs, and fails until they are in place.
reference: MADE = .build/log/tests/system/manual.pl
reference:
	@rm -rf $(MADE)
	@$(MAKE) -s test ONLY=tests/system/manual.pl >/dev/null 2>&1 || true
	cp $(MADE)/*.md docs/reference/

# Of the console of a "make run" that is up.
screenshots: node-modules
	node tests/browser/screenshots.js '$(CONSOLE)' .build/screenshots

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

# A fuzzer links only the parsers that it is for, since each is compiled once more, by clang.
fuzzed = $(patsubst %,.build/fuzzed/%.o,$(1))

.build/fuzzed/%.o: %.c
	@mkdir -p $(@D)
	clang $(PLAIN_CFLAGS) -isystem $(includedir_server) $(SANITIZE) -fsanitize=fuzzer -c $< -o $@

.build/fuzz/%: $(call fuzzed,tests/fuzz/% tests/fuzz/fuzz)
	@mkdir -p $(@D)
	clang $(SANITIZE) -fsanitize=fuzzer $^ -Wl,--as-needed -L$(pkglibdir) -lpgport \
		$(shell pkg-config --libs cmocka libavcodec libevent libxxhash) -o $@

.build/fuzz/frames_fuzz: $(call fuzzed,$(addprefix storage/media/convert/,bits frame framer nal))
.build/fuzz/index_fuzz: $(call fuzzed,$(addprefix storage/,disk/layout disk/model disk/technique \
	media/index media/splice))
.build/fuzz/routes_fuzz: $(call fuzzed,$(addprefix bgworker/delivery/,address destination))
.build/fuzz/scsi_fuzz: $(call fuzzed,$(addprefix storage/jukebox/,driver scsi scsi_changer scsi_drive))
.build/fuzz/tape_fuzz: $(call fuzzed,$(addprefix storage/jukebox/,driver tape))
.build/fuzz/transport_fuzz: $(call fuzzed,$(addprefix storage/,live_window disk/pool \
	media/index media/sifter media/splice))
.build/fuzz/volume_fuzz: $(call fuzzed,$(addprefix storage/,disk/capture disk/layout disk/model \
	disk/pool disk/technique disk/volume media/index))

tools: $(TOOLS)

.build/tools/%: tests/tools/%.c
	@mkdir -p $(@D)
	$(CC) $(PLAIN_CFLAGS) -O2 $< $(TOOL_LIBRARIES) -o $@

.build/tools/slow_disk: TOOL_LIBRARIES = $(shell pkg-config --libs fuse3) -lm

.build/tools/confirmations: $(PLAIN_SOURCES:.c=.o)
.build/tools/confirmations: TOOL_LIBRARIES = $(PLAIN_SOURCES:.c=.o) $(SHLIB_LINK)

node-modules: hls-js tests/browser/node_modules/.package-lock.json

tests/browser/node_modules/.package-lock.json: tests/browser/package-lock.json
	cd $(<D) && $(NPM_CI)

-include $(shell find .build -name '*.d' 2>/dev/null)
