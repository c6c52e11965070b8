# The console's files go into the library, so the streamer opens none and they cannot be mislaid.

NPM = npm
NPM_CI = $(NPM) ci --ignore-scripts --no-audit --no-fund --no-update-notifier
FETCHED_HLS_JS = bgworker/console/node_modules/hls.js/dist/hls.min.js
HLS_JS = $(FETCHED_HLS_JS)
CONSOLE_FILES = $(sort $(wildcard bgworker/console/page/*))

$(FETCHED_HLS_JS): bgworker/console/package-lock.json
	@(cd $(<D) && $(NPM_CI) --silent --fetch-retries=0 --fetch-timeout=20000) && touch $@ || \
		echo 'npm could not fetch hls.js. The console will play only where HLS is built in.' >&2

# While hls.js is missing this runs at every make, and must not have the library linked again.
.build/console/files.c: bgworker/console/embed.sh $(HLS_JS) bgworker/console/page $(CONSOLE_FILES)
	@mkdir -p $(@D)
	@$< '$(HLS_JS)' $(CONSOLE_FILES) >$@.new
	@if [ ! -e '$(HLS_JS)' ] && cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi

.build/console/files.o: bgworker/console/files.h

# For whatever cannot do without it.
.PHONY: hls-js
hls-js: $(HLS_JS)
	@test -s '$<'
