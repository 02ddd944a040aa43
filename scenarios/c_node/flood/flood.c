/* An integer stands for a string of bits, with the first highest. */
#include "flood.h"

#include <string.h>

#define TABLE_SIZE (1 << FLOOD_MAX_NUMBER_BITS)
#define MAX_WORD_BITS 64

static uint32_t lowest_bits(uint64_t bits, int count) {
    return (uint32_t)(bits & (((uint64_t)1 << count) - 1));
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

static uint64_t with_checksum(const flood_node *node, uint64_t entry) {
    int bytes = (node->entry_bits + 7) / 8;
    switch (node->config.checksum) {
    case 4: return entry << 4 | (plain_crc(entry, bytes, 4, 0x3, 0xF) ^ 0xF);
    case 8: return entry << 8 | plain_crc(entry, bytes, 8, 0x07, 0);
    case 16: return entry << 16 | plain_crc(entry, bytes, 16, 0x1021, 0xFFFF);
    case 32: return entry << 32 | crc_32(entry, bytes);
    default: return entry;
    }
}

/* ---- block: a word's own bits, and then parities of them ---- */

static uint32_t scrambled(uint32_t x) {
    x = (x ^ x >> 16) * 0x85EBCA6B;
    x = (x ^ x >> 13) * 0xC2B2AE35;
    return x ^ x >> 16;
}

/* Bit i of a block is the XOR of the word's bits that this selects. */
static uint64_t mask_of(const flood_node *node, int i) {
    if (i < node->word_bits) return (uint64_t)1 << (node->word_bits - 1 - i);
    uint32_t seed = (uint32_t)(i - node->word_bits) << 16;
    uint64_t mask = (uint64_t)scrambled(seed + 1) << 32 | scrambled(seed + 2);
    return mask >> (64 - node->word_bits);
}

static bool parity(uint64_t bits) {
    for (int shift = 32; shift; shift /= 2) bits ^= bits >> shift;
    return bits & 1;
}

static bool bit_at(const uint8_t *bytes, int i) { return bytes[i / 8] >> i % 8 & 1; }

static uint64_t lowest_one(uint64_t bits) { return bits & -bits; }

/* Finds the missing bits from the earliest parities that are enough. Returns false if none are. */
static bool solve(const flood_node *node, const flood_link *link, uint64_t *word) {
    uint64_t unknown = 0;
    int wanted = 0;
    *word = 0;
    for (int i = 0; i < node->word_bits; i++) {
        *word = *word << 1 | bit_at(link->bits, i);
        unknown = unknown << 1 | !bit_at(link->arrived, i);
        wanted += !bit_at(link->arrived, i);
    }
    /* Equation e says that the XOR of the bits in rows[e] is sums[e]. It fixes the lowest of those
     * bits, which no later equation has. */
    uint64_t rows[MAX_WORD_BITS];
    bool sums[MAX_WORD_BITS];
    int count = 0, size = node->config.block * node->config.budget;
    for (int i = node->word_bits; i < size && count < wanted; i++) {
        if (!bit_at(link->arrived, i)) continue;
        uint64_t mask = mask_of(node, i);
        rows[count] = mask & unknown;
        sums[count] = bit_at(link->bits, i) ^ parity(mask & *word);
        for (int e = 0; e < count; e++) {
            if (!(rows[count] & lowest_one(rows[e]))) continue;
            rows[count] ^= rows[e];
            sums[count] ^= sums[e];
        }
        if (rows[count]) count++;
    }
    if (count < wanted) return false;
    while (count--)
        if (sums[count] != parity(rows[count] & *word)) *word |= lowest_one(rows[count]);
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
    if (word_bits > MAX_WORD_BITS) return FLOOD_ENTRY_TOO_WIDE;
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
        node->word = with_checksum(node, next_entry(node));
        memset(node->links, 0, sizeof node->links);
    }
    if (!node->is_in_block) return false;
    int first = node->place * node->config.budget;
    *frame = 0;
    for (int i = first; i < first + node->config.budget; i++)
        *frame = *frame << 1 | parity(node->word & mask_of(node, i));
    return true;
}

void flood_hear(flood_node *node, uint16_t link, uint32_t frame) {
    if (link >= node->in_degree) return;
    int first = node->place * node->config.budget;
    for (int i = first + node->config.budget - 1; i >= first; i--, frame >>= 1) {
        node->links[link].bits[i / 8] |= (frame & 1) << i % 8;
        node->links[link].arrived[i / 8] |= 1 << i % 8;
    }
}

void flood_update(flood_node *node) {
    if (!node->is_in_block || node->place != node->config.block - 1) return;
    for (uint16_t link = 0; link < node->in_degree; link++) {
        uint64_t word;
        if (!solve(node, &node->links[link], &word)) continue;
        uint64_t entry = word >> node->config.checksum;
        if (with_checksum(node, entry) == word) keep_if_younger(node, entry);
    }
    grow_older(node);
    node->is_in_block = false;
}
