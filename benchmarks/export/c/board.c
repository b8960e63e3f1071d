/* Replays the states on a bare Cortex-M4, and prints each step's status and forces in hexadecimal.
 * It speaks to the emulator by Arm's semihosting calls. */
#include <stdint.h>
#include <string.h>

#include "controller.h"

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, CRASHED = 0x20023 };

extern char data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

static const number states[STEPS][STATES] = {RECORDED};

static void ask_host(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(float value)
{
    char text[10] = "        \n";
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    for (int i = 7; i >= 0; i--, bits >>= 4) text[i] = "0123456789abcdef"[bits & 15];
    ask_host(WRITE_TEXT, (uintptr_t)text);
}

/* Not inlined, since it may save registers of the floating-point unit as it starts. */
static __attribute__((noinline)) void replay(void)
{
    begin();
    for (int step = 0; step < STEPS; step++) {
        number forces[FORCES];
        print((float)control(states[step], forces));
        for (int i = 0; i < FORCES; i++) print(forces[i]);
    }
}

void reset(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* turn the floating-point unit on */
    __asm__ volatile("dsb\n\tisb");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    replay();
    ask_host(EXIT, FINISHED);
}

static void fault(void)
{
    ask_host(EXIT, CRASHED);
}

static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, {reset, fault, fault}};
