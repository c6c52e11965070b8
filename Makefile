EXTENSION = pg_reel
MODULE_big = pg_reel
DATA_built = pg_reel--0.1.sql

# The converter is a program of its own, so that libav never enters a server process.
CONVERTER = pg_reel_convert
CONVERTER_SOURCES = $(wildcard storage/media/convert/*.c)
CONVERTER_LIBRARIES = libavformat libavcodec libavfilter libavutil libxxhash

CLIENT = client/reel
CLIENT_OBJS = $(patsubst %.c,%.o,$(wildcard client/*.c))
CLIENT_CPPFLAGS = -DREEL_VERSION=\"$(shell sed -n "s/^default_version = '\(.*\)'/\1/p" pg_reel.control)\"

# These need no PostgreSQL header, so unit tests link them as they are.
PLAIN_SOURCES = $(wildcard extension/scheduling/*.c storage/*.c storage/disk/*.c storage/media/*.c \
	storage/jukebox/*.c bgworker/sharing/*.c)
SERVER_SOURCES = $(filter-out $(PLAIN_SOURCES),$(wildcard extension/*.c extension/*/*.c \
	bgworker/*.c bgworker/*/*.c))
SERVER_LIBRARIES = libevent_core libevent_extra libiscsi libpq liburing libxxhash

OBJS = $(SERVER_SOURCES:.c=.o) $(PLAIN_SOURCES:.c=.o) .build/console/files.o
PG_CPPFLAGS = -I$(includedir)
PG_CFLAGS = -std=gnu11 -pthread -Wextra -Wno-unused-parameter -Wno-sign-compare \
	-Wno-declaration-after-statement $(if $(WERROR),-Werror)
SHLIB_LINK = $(shell pkg-config --libs $(SERVER_LIBRARIES)) -lhttp_parser -pthread -lm
EXTRA_CLEAN = $(CONVERTER) $(CONVERTER_SOURCES:.c=.o) $(CLIENT) $(CLIENT_OBJS) .build

# Nothing here gains from being inlined into queries.
override with_llvm = no

PG_CONFIG ?= $(firstword $(wildcard /usr/lib/postgresql/15/bin/pg_config) pg_config)
PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
ifneq ($(wildcard $(PGXS)),)
include $(PGXS)
else
all install:
	$(error PostgreSQL's build files are missing. Run "make deps", or set PG_CONFIG)
endif

ifneq ($(CONVERTER_SOURCES),)
all: $(CONVERTER)
install: install-converter
uninstall: uninstall-converter
endif

$(OBJS) $(CONVERTER_SOURCES:.c=.o): $(wildcard $(addsuffix *.h,$(sort $(dir $(OBJS) $(CONVERTER_SOURCES)))))

$(DATA_built): $(sort $(wildcard sql/*.sql))
	cat $^ >$@

$(CONVERTER): $(CONVERTER_SOURCES:.c=.o) storage/media/index.o storage/media/splice.o
	$(CC) $(CFLAGS) $^ $(LDFLAGS) $(shell pkg-config --libs $(CONVERTER_LIBRARIES)) -lm -o $@

.PHONY: install-converter uninstall-converter
install-converter: $(CONVERTER) installdirs
	$(INSTALL_PROGRAM) $(CONVERTER) '$(DESTDIR)$(pkglibdir)/'

uninstall-converter:
	rm -f '$(DESTDIR)$(pkglibdir)/$(CONVERTER)'

all: $(CLIENT)
install: install-client
uninstall: uninstall-client

$(CLIENT_OBJS): $(wildcard client/*.h) pg_reel.control
$(CLIENT_OBJS): override CPPFLAGS += $(CLIENT_CPPFLAGS)

$(CLIENT): $(CLIENT_OBJS)
	$(CC) $(CFLAGS) $^ $(LDFLAGS) -L$(pkglibdir) -lpgfeutils $(libpq_pgport) -lxxhash -lm -o $@

.PHONY: install-client uninstall-client
install-client: $(CLIENT)
	$(MKDIR_P) '$(DESTDIR)$(bindir)'
	$(INSTALL_PROGRAM) $(CLIENT) '$(DESTDIR)$(bindir)/'

uninstall-client:
	rm -f '$(DESTDIR)$(bindir)/$(notdir $(CLIENT))'

include .packaging/packaging.mk
include bgworker/console/console.mk
include tests/tools/harness.mk
