CFLAGS ?= -O2
STRICT := -std=c99 -pedantic -Wall -Wextra -Werror -ffp-contract=off

build/firmware.elf: $(wildcard firmware/*) Makefile
	mkdir -p build
	$(CC) $(STRICT) $(CFLAGS) -ffunction-sections -Wl,--gc-sections firmware/*.c -o $@ -lm
