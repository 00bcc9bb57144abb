# Builds the fuzz targets in the current folder, for tests/fuzz/run. They need clang, whatever
# compiler the rest is built with.
modules = gio-unix-2.0 inih jansson libarchive libsystemd libxml-2.0
flags := -std=c11 -O1 -gline-tables-only -D_GNU_SOURCE -I$(top) \
	-DSYSCONFDIR='"/etc"' -DRUNSTATEDIR='"/run"' -DLOCALSTATEDIR='"/var"' \
	-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
	$(shell pkg-config --cflags $(modules))
libs := $(shell pkg-config --libs $(modules)) -lm

targets = $(basename $(notdir $(wildcard $(top)/tests/fuzz/*.c)))
folders = src/wire src/clock host/config
files = util/address util/error util/identity util/log util/log_output util/quantity \
	util/text util/textfile \
	ctl/trace/decompress ctl/trace/input ctl/trace/reader ctl/trace/table undo/label undo/state
sources = $(wildcard $(folders:%=$(top)/%/*.c)) $(files:%=$(top)/host/%.c)
objects = $(sources:$(top)/%.c=%.o)

$(targets): %: tests/fuzz/%.o fuzzed.a
	clang $(flags) $^ $(libs) -o $@

fuzzed.a: $(objects)
	rm -f $@ && ar cr $@ $^

$(objects) $(targets:%=tests/fuzz/%.o): %.o: $(top)/%.c
	mkdir -p $(@D) && clang $(flags) -MMD -MP -c $< -o $@

-include $(wildcard */*/*.d */*/*/*.d)
