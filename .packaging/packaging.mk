# The targets that make a release. See docs/installing.md.

RELEASE = $(shell sed -n 's/^    "version": "\(.*\)",$$/\1/p' META.json)
EXTRA_CLEAN += $(wildcard postgresql-*-reel_*.deb $(EXTENSION)-*.zip)

.PHONY: deb dist

# PGXS may be among the missing packages, so a second make does the work.
deb:
	@.ci/install-packages deb
	rm -rf .build/deb
	$(MAKE) hls-js
	$(MAKE) install DESTDIR="$$PWD/.build/deb"
	.packaging/build-deb .build/deb $(RELEASE) '$(PG_CONFIG)'

dist:
	@test -e .git || { echo '"make dist" archives a commit, so it needs a Git clone.' >&2; exit 1; }
	@git diff --quiet HEAD || echo 'Changes that are not committed are left out.' >&2
	git archive --prefix=$(EXTENSION)-$(RELEASE)/ -o $(EXTENSION)-$(RELEASE).zip HEAD
