CHIP := -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
# Fused multiply-adds would round differently from the host and from the other boards.
STRICT := -std=c99 -pedantic -Wall -Wextra -Werror -ffp-contract=off -fno-math-errno
LINK := -nostartfiles --specs=nano.specs -T firmware/stm32f405.ld -ffunction-sections -Wl,--gc-sections
CFLAGS ?= -O2 -g

build/firmware.bin: build/firmware.elf
	arm-none-eabi-objcopy -O binary $< $@

build/firmware.elf: $(wildcard firmware/*) Makefile
	mkdir -p build
	arm-none-eabi-gcc $(CHIP) $(STRICT) $(CFLAGS) $(LINK) firmware/*.c -o $@ -lm
