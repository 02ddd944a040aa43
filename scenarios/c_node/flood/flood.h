/* One node of simnet's `flood`, inside its `checksum` and `block` layers.
 *
 * It is C99. It allocates nothing, does no I/O and has no floating point. In each round, call
 * flood_send and broadcast its frame. Then call flood_hear for each frame that arrived, in any
 * order, and end the round with flood_update.
 */
#ifndef FLOOD_H
#define FLOOD_H

#include <stdbool.h>
#include <stdint.h>

/* These set the node's memory. Every file must be compiled with the same values. */
#ifndef FLOOD_MAX_NUMBER_BITS
#define FLOOD_MAX_NUMBER_BITS 4
#endif
#ifndef FLOOD_MAX_IN_LINKS
#define FLOOD_MAX_IN_LINKS 11
#endif
#ifndef FLOOD_MAX_BLOCK_BITS
#define FLOOD_MAX_BLOCK_BITS 128
#endif

#define FLOOD_WORD_PARTS 3 /* of 32 bits, for an entry and its checksum */

/* The constants on which all nodes have agreed. They have the names of simnet's settings. */
typedef struct {
    uint8_t number_bits, value_bits;
    uint32_t expiry;  /* in blocks, or 0 if entries never expire */
    uint8_t checksum; /* 4, 8, 16 or 32 bits, or 0 for none */
    uint16_t block;   /* the rounds in a block */
    uint8_t budget;   /* the bits in a frame */
} flood_config;

typedef enum {
    FLOOD_OK,
    FLOOD_BAD_SETTING,
    FLOOD_ENTRY_TOO_WIDE, /* an entry has more than 64 bits */
    FLOOD_TOO_MANY_NUMBERS,
    FLOOD_TOO_MANY_IN_LINKS,
    FLOOD_BLOCK_TOO_LONG
} flood_status;

typedef struct {
    bool is_known;
    uint32_t level, age;
    uint32_t last_turn; /* the turn in which it was last sent, or 0 if it never was */
} flood_entry;

/* What one in-link has delivered of the block under way. */
typedef struct {
    uint32_t bits[(FLOOD_MAX_BLOCK_BITS + 31) / 32], arrived[(FLOOD_MAX_BLOCK_BITS + 31) / 32];
} flood_link;

typedef struct {
    flood_config config;
    uint16_t number, in_degree;
    uint8_t age_bits, entry_bits, word_bits;        /* a word is an entry and its checksum */
    flood_entry table[1 << FLOOD_MAX_NUMBER_BITS]; /* by number */
    uint32_t turn;                                  /* how many entries it has sent */
    /* Of the block under way. */
    bool is_in_block;
    uint16_t place;                  /* the round within the block */
    uint32_t word[FLOOD_WORD_PARTS]; /* what it is sending */
    flood_link links[FLOOD_MAX_IN_LINKS];
} flood_node;

/* `level` is the node's value: 0 at the bottom of the range, and 2^value_bits - 1 at the top.
 * Use the node only if this returns FLOOD_OK. */
flood_status flood_start(flood_node *node, flood_config config, uint16_t number, uint32_t level,
                         uint16_t in_degree);

/* `round` is the network's count, not the node's own. A frame is in the lowest `budget` bits, and
 * its highest bit goes first. Returns false, for silence, until the first block begins. */
bool flood_send(flood_node *node, uint32_t round, uint32_t *frame);

/* `link` is the in-link's number, from 0. */
void flood_hear(flood_node *node, uint16_t link, uint32_t frame);

void flood_update(flood_node *node);

/* The estimate is total / count, as a level. */
typedef struct {
    uint64_t total;
    uint16_t count;
} flood_sum;

flood_sum flood_estimate(const flood_node *node);

#endif
