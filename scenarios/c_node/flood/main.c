/* The node in flood.c, speaking simnet's line protocol with --own-layers.
 *
 *     cc -std=c99 -O2 -o node main.c flood.c
 *     avr-gcc -std=c99 -Os -mmcu=atmega328p -o node.elf main.c flood.c
 *
 * On an ATmega328P at 16 MHz, the lines go over the serial port at 115,200 baud.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "flood.h"

#ifdef __AVR__
#include <avr/io.h>
#include <avr/pgmspace.h>

#define LONGEST_LINE 256
#define SAY(text) puts_P(PSTR(text)) /* The text stays in flash, and takes no RAM. */

static int put(char letter, FILE *stream) {
    (void)stream;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
    return 0;
}

static int get(FILE *stream) {
    (void)stream;
    loop_until_bit_is_set(UCSR0A, RXC0);
    return UDR0;
}

static void open_port(void) {
    static FILE port = FDEV_SETUP_STREAM(put, get, _FDEV_SETUP_RW);
    UBRR0 = 16; /* 16 MHz / (8 * 115,200) - 1 */
    UCSR0A = _BV(U2X0);
    UCSR0B = _BV(RXEN0) | _BV(TXEN0);
    stdin = stdout = &port;
    SAY("flood node"); /* A banner tells simnet to send `start` again. */
}

static void print_estimate(double estimate) {
    char digits[16];
    fputs("estimate=", stdout);
    puts(dtostre(estimate, digits, 7, 0));
}
#else
#define LONGEST_LINE (4096 + 33 * FLOOD_MAX_IN_LINKS)
#define SAY(text) puts(text)

static void open_port(void) {}

static void print_estimate(double estimate) { printf("estimate=%.17g\n", estimate); }
#endif

static char line[LONGEST_LINE];
static flood_node node;
static bool has_started;
static double low, high;

/* The text after " key=" in the line, or "0" if it has no such key. */
static const char *after(const char *key) {
    const char *found = strstr(line, key);
    return found ? found + strlen(key) : "0";
}

static uint32_t whole(const char *key) { return strtoul(after(key), NULL, 10); }

static void report(void) {
    flood_sum sum = flood_estimate(&node);
    double top = UINT32_MAX >> (32 - node.config.value_bits);
    print_estimate(low + (high - low) * (sum.total / (sum.count * top)));
}

/* A refusal is given as the answer, since a board has no standard error. */
static void start(void) {
    has_started = false;
    if (!whole(" block=") || !whole(" number_bits=")) {
        SAY("this node needs --protocol flood, --block and --own-layers");
        return;
    }
    if (strchr(after(" level="), ',')) {
        SAY("this node's value must be one number, not a vector");
        return;
    }
    flood_config config = {
        .number_bits = whole(" number_bits="),
        .value_bits = whole(" value_bits="),
        .expiry = whole(" expiry="),
        .checksum = whole(" checksum="),
        .block = whole(" block="),
        .budget = whole(" budget="),
    };
    low = strtod(after(" low="), NULL);
    high = strtod(after(" high="), NULL);
    switch (flood_start(&node, config, whole(" number="), whole(" level="), whole(" in="))) {
    case FLOOD_BAD_SETTING: SAY("value_bits and --budget must be at most 32"); break;
    case FLOOD_ENTRY_TOO_WIDE: SAY("an entry exceeds 64 bits; lower value_bits"); break;
    case FLOOD_TOO_MANY_NUMBERS: SAY("compile with a larger -DFLOOD_MAX_NUMBER_BITS"); break;
    case FLOOD_TOO_MANY_IN_LINKS: SAY("compile with a larger -DFLOOD_MAX_IN_LINKS"); break;
    case FLOOD_BLOCK_TOO_LONG: SAY("compile with a larger -DFLOOD_MAX_BLOCK_BITS"); break;
    case FLOOD_OK: has_started = true; report();
    }
}

static void send(void) {
    uint32_t frame;
    if (!flood_send(&node, whole("send "), &frame)) {
        SAY("-");
        return;
    }
    for (int i = node.config.budget - 1; i >= 0; i--) putchar('0' + (frame >> i & 1));
    putchar('\n');
}

static void receive(void) {
    strtok(line, " \n"); /* "receive" */
    strtok(NULL, " \n"); /* the round, which `send` gave */
    for (uint16_t link = 0; link < node.in_degree; link++) {
        const char *bits = strtok(NULL, " \n");
        if (bits && bits[0] != '-') flood_hear(&node, link, strtoul(bits, NULL, 2));
    }
    flood_update(&node);
    report();
}

int main(void) {
    open_port();
    while (fgets(line, sizeof line, stdin)) {
        if (!strchr(line, '\n'))
            SAY("this line is too long; raise LONGEST_LINE");
        else if (strncmp(line, "start ", 6) == 0)
            start();
        else if (has_started && strncmp(line, "send ", 5) == 0)
            send();
        else if (has_started && strncmp(line, "receive ", 8) == 0)
            receive();
        else
            SAY("this node expects start, and then send and receive");
        fflush(stdout); /* simnet waits for each answer. */
    }
    return 0;
}
