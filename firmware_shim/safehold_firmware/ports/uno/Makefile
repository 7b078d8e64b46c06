# firmware/ is an ordinary sketch, which the Arduino IDE and arduino-cli can build too.
FQBN ?= $(shell cat fqbn.txt)
HARDWARE ?= -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder
# Arduino's own core needs these two to compile.
FOR_CORE := -Wno-error=unused-parameter -DDECIMAL_DIG=__DECIMAL_DIG__
# Functions share the code that saves registers, which leaves flash for a longer trace.
SMALLER := $(if $(findstring :avr:,$(FQBN)),-mcall-prologues)

build/firmware.elf: $(wildcard firmware/*) Makefile fqbn.txt
	mkdir -p build/sketch-build
	arduino-builder -compile $(HARDWARE) -tools /usr/bin -fqbn "$(FQBN)" -warnings all \
	    -build-path "$$PWD/build/sketch-build" \
	    -prefs "compiler.c.extra_flags=-Werror $(SMALLER)" \
	    -prefs "compiler.cpp.extra_flags=-Werror $(FOR_CORE)" \
	    -prefs "compiler.c.elf.extra_flags=-Werror $(SMALLER)" \
	    firmware/firmware.ino
	cp build/sketch-build/firmware.ino.hex build/firmware.hex
	cp build/sketch-build/firmware.ino.elf $@
