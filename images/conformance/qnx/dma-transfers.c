// ISA DMA, checked by the bytes that arrive in memory and at the device.
// pagelab: --dma-in {dir}/in --dma-out {dir}/out --share {dir}:/host
// pagelab-file: in ABCDEFGHABCDEFGHABCDEFGHABCDEFGHABCDEFGHABCDEFGHABCDEFGHABCDEFGHABCDEFGH
//
// Each case takes whole copies of the pattern, so that the next finds its start.
#include "../support/physical.h"
#include <hw/inout.h>
#include <sys/neutrino.h>

#define PATTERN "ABCDEFGH"

enum port { STATUS = 0x08, MASK = 0x0a, MODE = 0x0b, FLIP_FLOP = 0x0c };
enum device_port { DEVICE_CHANNEL = 0x300, DEVICE_REQUEST = 0x301 };
enum mode { TO_MEMORY = 0x44, FROM_MEMORY = 0x48, DOWNWARD = 0x20 };
enum { MASKED = 0x04, REQUEST_PENDING = 0x01 };

static void out_twice(uintptr_t port, uint16_t value)
{
    out8(FLIP_FLOP, 0);
    out8(port, value);
    out8(port, value >> 8);
}

// Leaves the channel masked.
static void program(int channel, int mode, uint64_t physical, size_t len)
{
    const uintptr_t page_ports[] = {0x87, 0x83, 0x81, 0x82};
    OK(ThreadCtl(_NTO_TCTL_IO, 0));
    out8(MASK, MASKED | channel);
    out8(MODE, mode | channel);
    out_twice(2 * channel, physical);
    out_twice(2 * channel + 1, len - 1);
    out8(page_ports[channel], physical >> 16);
    out8(DEVICE_CHANNEL, channel);
}

static void transfer(int channel, int mode, uint64_t physical, size_t len)
{
    program(channel, mode, physical, len);
    out8(MASK, channel);
    out8(DEVICE_REQUEST, 1);
    // The terminal-count bit, which reading clears.
    CHECK_EQ(in8(STATUS) & 0xf, 1 << channel);
    CHECK_EQ(in8(STATUS) & 0xf, 0);
}

static char *dma_buffer(size_t size)
{
    return map_special(new_special(SHMCTL_ANON | SHMCTL_ISADMA, 0, size), size);
}

CASE(each_channel_fills_an_isadma_buffer_across_a_page_boundary)
{
    for (int channel = 0; channel < 4; channel++) {
        CONTEXT("channel %d", channel);
        char *target = dma_buffer(2 * PAGE) + PAGE - 3;
        transfer(channel, TO_MEMORY, physical_address(target), 8);
        CHECK_TEXT(target, PATTERN);
        CHECK_EQ(target[-1], 0);
    }
}

CASE(the_device_receives_what_the_buffer_holds)
{
    char *source = strcpy(dma_buffer(PAGE), "sent by DMA");
    transfer(1, FROM_MEMORY, physical_address(source), strlen(source));
    CHECK_TEXT(read_text("/host/out"), "sent by DMA");
}

CASE(a_transfer_wraps_at_a_64k_boundary)
{
    char *memory = dma_buffer(2 * DMA_PAGE);
    transfer(1, TO_MEMORY, physical_address(memory + DMA_PAGE - 3), 8);
    CHECK_TEXT(memory + DMA_PAGE - 3, "ABC");
    CHECK_TEXT(memory, "DEFGH");
}

CASE(only_24_address_bits_reach_the_bus)
{
    char *low = dma_buffer(PAGE);
    transfer(1, TO_MEMORY, physical_address(low) + ISA_LIMIT, 8);
    CHECK_TEXT(low, PATTERN);
}

CASE(a_masked_channel_waits)
{
    char *memory = dma_buffer(PAGE);
    program(1, TO_MEMORY, physical_address(memory), 8);
    out8(DEVICE_REQUEST, 1);
    CHECK_TEXT(memory, "");
    CHECK(in8(DEVICE_REQUEST) & REQUEST_PENDING);
    out8(MASK, 1);
    CHECK_TEXT(memory, PATTERN);
    CHECK_EQ(in8(STATUS) & 0xf, 1 << 1);
}

CASE(addresses_can_count_down)
{
    char *memory = dma_buffer(PAGE);
    transfer(1, TO_MEMORY | DOWNWARD, physical_address(memory + 7), 8);
    CHECK_TEXT(memory, "HGFEDCBA");
}
