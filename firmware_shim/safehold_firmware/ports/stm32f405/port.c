/* The port for a bare STM32F405 or F407 at 2.7 to 3.6 V. Registers are named as in ST's RM0090.
 *
 * The link is USART1: TX on PA9, RX on PA10. TIM2 counts microseconds, and SysTick only ends a
 * sleep. The clock is the internal oscillator, so that a board's crystal does not matter. */
#include "safehold_board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define BIT(n) (UINT32_C(1) << (n))

#define TIM2_CR1 REGISTER(0x40000000)
#define TIM2_EGR REGISTER(0x40000014)
#define TIM2_CNT REGISTER(0x40000024)
#define TIM2_PSC REGISTER(0x40000028)
#define TIM2_ARR REGISTER(0x4000002C)
#define IWDG_KR REGISTER(0x40003000)
#define USART1_SR REGISTER(0x40011000)
#define USART1_DR REGISTER(0x40011004)
#define USART1_BRR REGISTER(0x40011008)
#define USART1_CR1 REGISTER(0x4001100C)
#define GPIOA_MODER REGISTER(0x40020000)
#define GPIOA_OSPEEDR REGISTER(0x40020008)
#define GPIOA_PUPDR REGISTER(0x4002000C)
#define GPIOA_AFRH REGISTER(0x40020024)
#define RCC_CR REGISTER(0x40023800)
#define RCC_PLLCFGR REGISTER(0x40023804)
#define RCC_CFGR REGISTER(0x40023808)
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APB1ENR REGISTER(0x40023840)
#define RCC_APB2ENR REGISTER(0x40023844)
#define FLASH_ACR REGISTER(0x40023C00)
#define SYST_CSR REGISTER(0xE000E010)
#define SYST_RVR REGISTER(0xE000E014)
#define SYST_CVR REGISTER(0xE000E018)
#define NVIC_ISER1 REGISTER(0xE000E104)
#define SCB_VTOR REGISTER(0xE000ED08)
#define SCB_AIRCR REGISTER(0xE000ED0C)
#define SCB_CPACR REGISTER(0xE000ED88)

#define USART1_IRQ 37
#define NAP_US 500 /* SysTick's period */

/* In MHz: the core, USART1's bus, and what feeds TIM2. */
typedef struct { uint32_t core, apb2, timer; } clocks;

static volatile uint8_t inbox[2048];
static volatile uint32_t inbox_head, inbox_tail;

static void on_usart1(void)
{
    if (!(USART1_SR & (BIT(5) | BIT(3)))) return; /* RXNE or ORE: reading SR and then DR clears both */
    const uint8_t byte = (uint8_t)USART1_DR;
    if (inbox_head - inbox_tail < sizeof inbox) inbox[inbox_head++ % sizeof inbox] = byte;
}

int safehold_port_read(void)
{
    if (inbox_head == inbox_tail) return -1;
    const uint8_t byte = inbox[inbox_tail % sizeof inbox];
    inbox_tail++;
    return byte;
}

size_t safehold_port_write(const uint8_t bytes[], size_t count)
{
    size_t sent = 0;
    while (sent < count && USART1_SR & BIT(7)) USART1_DR = bytes[sent++]; /* TXE */
    return sent;
}

uint32_t safehold_port_micros(void) { return TIM2_CNT; }

/* Whether a field comes to have a value, in many times longer than the PLL takes to lock. */
static bool becomes(const volatile uint32_t *reg, uint32_t mask, uint32_t value)
{
    for (uint32_t tries = 100000; tries; tries--)
        if ((*reg & mask) == value) return true;
    return false;
}

/* 168 MHz from the 16 MHz HSI, or that HSI itself if the PLL fails. After a reset the regulator is
 * already at scale 1, which 168 MHz needs. */
static clocks start_clocks(void)
{
    /* QEMU has no RCC, so there even HSIRDY reads 0. Its clocks are fixed. */
    if (!(RCC_CR & BIT(1))) return (clocks){168, 84, 1000};

    /* HSI / M = 2 MHz; * N = 336 MHz; / P (0 means 2) = 168 MHz; / Q = 48 MHz. Keep reserved bits. */
    RCC_PLLCFGR = (RCC_PLLCFGR & UINT32_C(0xF0BC8000)) | 8 | 168 << 6 | 0 << 16 | 7 << 24;
    RCC_CR |= BIT(24);                           /* PLLON */
    FLASH_ACR = 5 | BIT(8) | BIT(9) | BIT(10);   /* five wait states, prefetch and both caches */
    if (becomes(&RCC_CR, BIT(25), BIT(25)) && becomes(&FLASH_ACR, 7, 5)) {
        RCC_CFGR = 5 << 10 | 4 << 13;            /* APB1 / 4 = 42 MHz, APB2 / 2 = 84 MHz */
        RCC_CFGR |= 2;                           /* SW: the PLL */
        /* A timer on a divided bus runs at twice that bus's clock. */
        if (becomes(&RCC_CFGR, 3 << 2, 2 << 2)) return (clocks){168, 84, 84};
        RCC_CFGR &= ~UINT32_C(3);
        becomes(&RCC_CFGR, 3 << 2, 0);
        RCC_CFGR = 0;
    }
    return (clocks){16, 16, 16};
}

static void start_peripherals(clocks mhz)
{
    RCC_AHB1ENR |= BIT(0); /* GPIOA */
    RCC_APB1ENR |= BIT(0); /* TIM2 */
    RCC_APB2ENR |= BIT(4); /* USART1 */
    (void)RCC_APB2ENR;     /* a peripheral is ready only some cycles after its clock */

    TIM2_PSC = mhz.timer - 1;
    TIM2_ARR = UINT32_MAX;
    TIM2_EGR = BIT(0); /* UG loads the prescaler */
    TIM2_CR1 = BIT(0); /* CEN */

    SYST_RVR = mhz.core * NAP_US - 1;
    SYST_CVR = 0;
    SYST_CSR = BIT(2) | BIT(1) | BIT(0); /* the core's clock, with an interrupt */

    /* PA9 and PA10 take alternate function 7. A pull-up keeps a loose RX quiet. */
    GPIOA_AFRH = (GPIOA_AFRH & ~UINT32_C(0xFF0)) | 0x770;
    GPIOA_OSPEEDR |= 1 << 18;
    GPIOA_PUPDR = (GPIOA_PUPDR & ~(UINT32_C(3) << 20)) | 1 << 20;
    GPIOA_MODER = (GPIOA_MODER & ~(UINT32_C(15) << 18)) | 2 << 18 | 2 << 20;

    /* At 16 times oversampling, BRR's mantissa and fraction together are the bus clock over the baud rate. */
    USART1_BRR = (mhz.apb2 * 1000000 + SAFEHOLD_BAUD / 2) / SAFEHOLD_BAUD;
    USART1_CR1 = BIT(13) | BIT(5) | BIT(3) | BIT(2); /* UE, RXNEIE, TE, RE; 8N1 */
    NVIC_ISER1 = BIT(USART1_IRQ - 32);
}

/* Kept apart from on_reset, which must touch no floating-point register. */
__attribute__((noinline, noreturn)) static void run(void)
{
    start_peripherals(start_clocks());
    safehold_start();
    IWDG_KR = 0xCCCC; /* a hook that hangs for about 0.5 s resets the chip, into the fallback */
    for (;;) {
        IWDG_KR = 0xAAAA;
        if (safehold_service() <= NAP_US) continue;
        /* With interrupts masked, a byte cannot slip in between the test and the sleep. */
        __asm__ volatile("cpsid i" ::: "memory");
        if (inbox_head == inbox_tail) __asm__ volatile("wfi");
        __asm__ volatile("cpsie i" ::: "memory");
    }
}

/* ---- Start-up ---- */

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void on_reset(void)
{
    SCB_VTOR = 0x08000000;
    SCB_CPACR |= UINT32_C(15) << 20; /* the FPU */
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    for (uint32_t *to = data_start, *from = data_image; to < data_end;) *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    run();
}

static void on_fault(void)
{
    SCB_AIRCR = UINT32_C(0x05FA0000) | BIT(2); /* reset, into the fallback */
    for (;;) {}
}

static void on_systick(void) {}

/* An interrupt with no entry here ends in a hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*exception[15])(void), (*interrupt[82])(void);
} VECTORS = {
    stack_top,
    {on_reset, on_fault, on_fault, on_fault, on_fault, on_fault, [14] = on_systick},
    {[USART1_IRQ] = on_usart1},
};
