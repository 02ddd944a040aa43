/* An integer, or an array of them, stands for a string of bits, with the first highest. */
#include "flood.h"

#include <string.h>

#define TABLE_SIZE (1 << FLOOD_MAX_NUMBER_BITS)
#define MAX_ENTRY_BITS 64
/* Each missing bit of a word needs a parity, so at most half of a block can be solved for. */
#define MAX_MISSING (FLOOD_MAX_BLOCK_BITS < 192 ? FLOOD_MAX_BLOCK_BITS / 2 : 96)
#define ROW_PARTS ((MAX_MISSING + 31) / 32)

static uint32_t lowest_bits(uint64_t bits, int count) {
    return (uint32_t)(bits & (((uint64_t)1 << count) - 1));
}

static bool bit_of(const uint32_t *bits, int i) { return bits[i / 32] >> (31 - i % 32) & 1; }

static void set_bit(uint32_t *bits, int i, bool bit) {
    bits[i / 32] |= (uint32_t)bit << (31 - i % 32);
}

/* The XOR of the bits that the mask selects. */
static bool parity(const uint32_t *bits, const uint32_t *mask, int parts) {
    uint32_t folded = 0;
    while (parts--) folded ^= bits[parts] & mask[parts];
    for (int shift = 16; shift; shift /= 2) folded ^= folded >> shift;
    return folded & 1;
}

/* ---- flood: the table ---- */

/* The entry that has waited longest, as its number, age and level. */
static uint64_t next_entry(flood_node *node) {
    flood_entry *table = node->table;
    int chosen = 0;
    while (!table[chosen].is_known) chosen++; /* Its own is always known. */
    for (int number = chosen + 1; number < TABLE_SIZE; number++)
        if (table[number].is_known && table[number].last_turn < table[chosen].last_turn)
            chosen = number;
    table[chosen].last_turn = ++node->turn;
    uint64_t bits = (uint64_t)chosen << node->age_bits | table[chosen].age;
    return bits << node->config.value_bits | table[chosen].level;
}

static void keep_if_younger(flood_node *node, uint64_t bits) {
    uint32_t level = lowest_bits(bits, node->config.value_bits);
    bits >>= node->config.value_bits;
    uint32_t age = lowest_bits(bits, node->age_bits);
    flood_entry *entry = &node->table[bits >> node->age_bits];
    if (entry->is_known && entry->age <= age) return; /* Its own has the age 0, so it stays. */
    entry->is_known = true;
    entry->level = level;
    entry->age = age;
}

static void grow_older(flood_node *node) {
    if (!node->config.expiry) return;
    for (uint16_t number = 0; number < TABLE_SIZE; number++) {
        flood_entry *entry = &node->table[number];
        if (!entry->is_known || number == node->number) continue;
        if (++entry->age >= node->config.expiry) memset(entry, 0, sizeof *entry);
    }
}

flood_sum flood_estimate(const flood_node *node) {
    flood_sum sum = {0, 0};
    for (int number = 0; number < TABLE_SIZE; number++) {
        if (!node->table[number].is_known) continue;
        sum.total += node->table[number].level;
        sum.count++;
    }
    return sum;
}

/* ---- checksum: the CRC of an entry as whole bytes, with zeros in front ---- */

static uint32_t plain_crc(uint64_t bits, int bytes, int width, uint32_t polynomial, uint32_t crc) {
    for (int i = 8 * bytes - 1; i >= 0; i--) {
        bool differs = (crc >> (width - 1) ^ bits >> i) & 1;
        crc <<= 1;
        if (differs) crc ^= polynomial;
    }
    return lowest_bits(crc, width);
}

/* Unlike the others, it takes each byte from its lowest bit. */
static uint32_t crc_32(uint64_t bits, int bytes) {
    uint32_t crc = 0xFFFFFFFF;
    while (bytes--) {
        crc ^= (uint8_t)(bits >> 8 * bytes);
        for (int i = 0; i < 8; i++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

static uint32_t crc_of(const flood_node *node, uint64_t entry) {
    int bytes = (node->entry_bits + 7) / 8;
    switch (node->config.checksum) {
    case 4: return plain_crc(entry, bytes, 4, 0x3, 0xF) ^ 0xF;
    case 8: return plain_crc(entry, bytes, 8, 0x07, 0);
    case 16: return plain_crc(entry, bytes, 16, 0x1021, 0xFFFF);
    case 32: return crc_32(entry, bytes);
    default: return 0;
    }
}

static void make_word(const flood_node *node, uint64_t entry, uint32_t *word) {
    uint32_t crc = crc_of(node, entry);
    memset(word, 0, sizeof node->word);
    for (int i = node->entry_bits - 1; i >= 0; i--, entry >>= 1) set_bit(word, i, entry & 1);
    for (int i = node->word_bits - 1; i >= node->entry_bits; i--, crc >>= 1)
        set_bit(word, i, crc & 1);
}

/* ---- block: a word's own bits, and then parities of them ---- */

static uint32_t scrambled(uint32_t x) {
    x = (x ^ x >> 16) * 0x85EBCA6B;
    x = (x ^ x >> 13) * 0xC2B2AE35;
    return x ^ x >> 16;
}

/* After the word, bit i of a block is the XOR of the word's bits that this mask selects. */
static void make_mask(const flood_node *node, int i, uint32_t *mask) {
    uint32_t seed = (uint32_t)(i - node->word_bits) << 16;
    for (int part = 0; part < FLOOD_WORD_PARTS; part++) mask[part] = scrambled(seed + 1 + part);
}

static bool block_bit(const flood_node *node, int i) {
    if (i < node->word_bits) return bit_of(node->word, i);
    uint32_t mask[FLOOD_WORD_PARTS];
    make_mask(node, i, mask);
    return parity(node->word, mask, FLOOD_WORD_PARTS);
}

/* Finds the missing bits from the earliest parities that are enough. Returns false if none are. */
static bool solve(const flood_node *node, const flood_link *link, uint32_t *word) {
    uint8_t missing[MAX_MISSING];
    int wanted = 0, count = 0, size = node->config.block * node->config.budget;
    memset(word, 0, sizeof node->word);
    for (int i = 0; i < node->word_bits; i++) {
        set_bit(word, i, bit_of(link->bits, i));
        if (bit_of(link->arrived, i)) continue;
        if (wanted == MAX_MISSING) return false;
        missing[wanted++] = i;
    }
    /* Equation e says that the XOR of the missing bits in rows[e] is bit e of sums. The first of
     * them is missing[e]. */
    uint32_t rows[MAX_MISSING][ROW_PARTS], sums[ROW_PARTS] = {0}, solved[ROW_PARTS] = {0};
    memset(rows, 0, sizeof rows);
    for (int i = node->word_bits; i < size && count < wanted; i++) {
        if (!bit_of(link->arrived, i)) continue;
        uint32_t mask[FLOOD_WORD_PARTS], row[ROW_PARTS] = {0};
        make_mask(node, i, mask);
        bool sum = bit_of(link->bits, i) ^ parity(word, mask, FLOOD_WORD_PARTS);
        for (int e = 0; e < wanted; e++) set_bit(row, e, bit_of(mask, missing[e]));
        for (int e = 0; e < wanted; e++) {
            if (!bit_of(row, e)) continue;
            if (!bit_of(rows[e], e)) {
                memcpy(rows[e], row, sizeof row);
                set_bit(sums, e, sum);
                count++;
                break;
            }
            for (int part = 0; part < ROW_PARTS; part++) row[part] ^= rows[e][part];
            sum ^= bit_of(sums, e);
        }
    }
    if (count < wanted) return false;
    for (int e = wanted - 1; e >= 0; e--) {
        set_bit(solved, e, bit_of(sums, e) ^ parity(solved, rows[e], ROW_PARTS));
        set_bit(word, missing[e], bit_of(solved, e));
    }
    return true;
}

/* ---- the three together ---- */

flood_status flood_start(flood_node *node, flood_config config, uint16_t number, uint32_t level,
                         uint16_t in_degree) {
    int age_bits = 0, crc_bits = config.checksum;
    while ((uint64_t)1 << age_bits < config.expiry) age_bits++;
    int word_bits = config.number_bits + age_bits + config.value_bits + crc_bits;
    uint32_t block_bits = (uint32_t)config.block * config.budget;
    if (config.number_bits > FLOOD_MAX_NUMBER_BITS) return FLOOD_TOO_MANY_NUMBERS;
    if (in_degree > FLOOD_MAX_IN_LINKS) return FLOOD_TOO_MANY_IN_LINKS;
    if (block_bits > FLOOD_MAX_BLOCK_BITS) return FLOOD_BLOCK_TOO_LONG;
    if (word_bits - crc_bits > MAX_ENTRY_BITS) return FLOOD_ENTRY_TOO_WIDE;
    if (!config.value_bits || config.value_bits > 32 || config.budget > 32 || age_bits > 31 ||
        block_bits < (uint32_t)word_bits || number >> config.number_bits ||
        (uint64_t)level >> config.value_bits ||
        (crc_bits && crc_bits != 4 && crc_bits != 8 && crc_bits != 16 && crc_bits != 32))
        return FLOOD_BAD_SETTING;
    memset(node, 0, sizeof *node);
    node->config = config;
    node->number = number;
    node->in_degree = in_degree;
    node->age_bits = age_bits;
    node->entry_bits = word_bits - crc_bits;
    node->word_bits = word_bits;
    node->table[number].is_known = true;
    node->table[number].level = level;
    return FLOOD_OK;
}

bool flood_send(flood_node *node, uint32_t round, uint32_t *frame) {
    node->place = round % node->config.block;
    if (node->place == 0) {
        node->is_in_block = true;
        make_word(node, next_entry(node), node->word);
        memset(node->links, 0, sizeof node->links);
    }
    if (!node->is_in_block) return false;
    int first = node->place * node->config.budget;
    *frame = 0;
    for (int i = first; i < first + node->config.budget; i++)
        *frame = *frame << 1 | block_bit(node, i);
    return true;
}

void flood_hear(flood_node *node, uint16_t link, uint32_t frame) {
    if (link >= node->in_degree) return;
    int first = node->place * node->config.budget;
    for (int i = first + node->config.budget - 1; i >= first; i--, frame >>= 1) {
        set_bit(node->links[link].bits, i, frame & 1);
        set_bit(node->links[link].arrived, i, true);
    }
}

void flood_update(flood_node *node) {
    if (!node->is_in_block || node->place != node->config.block - 1) return;
    for (uint16_t link = 0; link < node->in_degree; link++) {
        uint32_t word[FLOOD_WORD_PARTS], crc = 0;
        uint64_t entry = 0;
        if (!solve(node, &node->links[link], word)) continue;
        for (int i = 0; i < node->entry_bits; i++) entry = entry << 1 | bit_of(word, i);
        for (int i = node->entry_bits; i < node->word_bits; i++) crc = crc << 1 | bit_of(word, i);
        if (crc == crc_of(node, entry)) keep_if_younger(node, entry);
    }
    grow_older(node);
    node->is_in_block = false;
}
