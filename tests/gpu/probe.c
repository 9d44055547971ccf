// A Vulkan layer that counts what a program asks of its device, and injects faults. It
// prints its counts on standard error, with sizes in bytes. The environment sets the faults:
//
//   PROBE_DROP=n      the n-th dispatch silently does nothing, as aborted work does on Metal
//   PROBE_LOSE=n      after n dispatches, every wait finds the device lost
//   PROBE_CAP_MIB=n   the device has only so much memory
//   PROBE_DISCARD=1   the device only copies to the host, which leaves the host's own time
//
//   PROBE_DROP_READ=n       the n-th copy to the host that is no eviction silently does nothing
//   PROBE_DROP_EVICTION=n   nor does the n-th copy that evicts data to the host
//   PROBE_DROP_RESTORE=n    nor does the n-th copy that brings evicted data back
//   PROBE_ABORT=1           the whole submission of that copy does nothing, and reports success
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_layer.h>
#include <vulkan/vulkan.h>

#define HOOKS(X) \
    X(QueueSubmit) X(WaitSemaphores) X(CmdDispatch) X(CmdCopyBuffer) X(CmdFillBuffer) \
    X(CreateBuffer) X(AllocateMemory) X(FreeMemory)
#define DECLARE(name) static PFN_vk##name next_##name;
HOOKS(DECLARE)

static PFN_vkGetInstanceProcAddr next_instance_proc;
static PFN_vkGetDeviceProcAddr next_device_proc;
static VkInstance instance;
static long drop, lose, cap_mib, discard;
static _Atomic long submits, dispatches, workgroups, buffers, read_backs, dropped;
static long drop_read, drop_eviction, drop_restore, aborts;
static _Atomic long reads, evictions, restores, aborts_next;
// Evicted data leave through a job's first buffer that can only be copied to, and return through
// the buffer that is made next.
static VkBuffer eviction_buffer, restore_buffer;
static _Atomic long uploaded, downloaded, copied, filled, live, peak;

// One number for each handle: a buffer's usage, or an allocation's size.
static long *note(void *handle) {
    enum { BITS = 20 };
    static struct { void *handle; long value; } table[1 << BITS];
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    size_t at = (size_t)handle * 0x9E3779B97F4A7C15u >> (64 - BITS);
    while (table[at].handle && table[at].handle != handle) at = (at + 1) % (1 << BITS);
    table[at].handle = handle;
    pthread_mutex_unlock(&lock);
    return &table[at].value;
}

static VkResult QueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *info, VkFence fence) {
    submits++;
    if (aborts_next && count == 1) {
        aborts_next = 0;
        // The semaphores are still signalled, so the program sees a submission that has finished.
        VkSubmitInfo empty = *info;
        empty.commandBufferCount = 0;
        return next_QueueSubmit(queue, 1, &empty, fence);
    }
    return next_QueueSubmit(queue, count, info, fence);
}

static VkResult WaitSemaphores(VkDevice device, const VkSemaphoreWaitInfo *info, uint64_t timeout) {
    return lose && dispatches >= lose ? VK_ERROR_DEVICE_LOST : next_WaitSemaphores(device, info, timeout);
}

static void CmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
    workgroups += (long)x * y * z;
    if (++dispatches == drop || discard) dropped++;
    else next_CmdDispatch(commands, x, y, z);
}

static void CmdCopyBuffer(VkCommandBuffer commands, VkBuffer from, VkBuffer to, uint32_t count, const VkBufferCopy *regions) {
    long storage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT;
    _Atomic long *total = !(*note(from) & storage) ? &uploaded : *note(to) & storage ? &copied : &downloaded;
    for (uint32_t at = 0; at < count; at++) *total += regions[at].size;
    read_backs += total == &downloaded;
    int drops = 0;
    if (from == restore_buffer) drops = ++restores == drop_restore;
    else if (total == &downloaded && to != eviction_buffer) drops = ++reads == drop_read;
    // The eight bytes that confirm a restore take the same way, and are no eviction.
    else if (total == &downloaded && regions->size > 8) drops = ++evictions == drop_eviction;
    dropped += drops;
    if (drops && aborts) aborts_next = 1;
    if (!drops && !(discard && *note(to) & storage)) next_CmdCopyBuffer(commands, from, to, count, regions);
}

static void CmdFillBuffer(VkCommandBuffer commands, VkBuffer buffer, VkDeviceSize offset, VkDeviceSize size, uint32_t value) {
    filled += size;
    if (!discard) next_CmdFillBuffer(commands, buffer, offset, size, value);
}

static VkResult CreateBuffer(VkDevice device, const VkBufferCreateInfo *info, const VkAllocationCallbacks *with, VkBuffer *buffer) {
    VkResult result = next_CreateBuffer(device, info, with, buffer);
    if (result != VK_SUCCESS) return result;
    buffers++;
    if (eviction_buffer && !restore_buffer) restore_buffer = *buffer;
    if (!eviction_buffer && info->usage == VK_BUFFER_USAGE_TRANSFER_DST_BIT) eviction_buffer = *buffer;
    *note(*buffer) = info->usage;
    return result;
}

static VkResult AllocateMemory(VkDevice device, const VkMemoryAllocateInfo *info, const VkAllocationCallbacks *with, VkDeviceMemory *memory) {
    if (cap_mib && live + (long)info->allocationSize > cap_mib << 20) return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    VkResult result = next_AllocateMemory(device, info, with, memory);
    if (result != VK_SUCCESS) return result;
    live += *note(*memory) = info->allocationSize;
    if (live > peak) peak = live;
    return result;
}

static void FreeMemory(VkDevice device, VkDeviceMemory memory, const VkAllocationCallbacks *with) {
    if (memory) live -= *note(memory);
    next_FreeMemory(device, memory, with);
}

__attribute__((destructor)) static void report(void) {
    if (!buffers) return;
    fprintf(stderr,
            "vk-probe {\"submits\": %ld, \"dispatches\": %ld, \"dropped\": %ld, \"workgroups\": %ld, \"buffers\": %ld, "
            "\"reads\": %ld, \"evictions\": %ld, \"restores\": %ld, "
            "\"read_backs\": %ld, \"uploaded\": %ld, \"downloaded\": %ld, \"copied\": %ld, \"filled\": %ld, \"peak\": %ld}\n",
            submits, dispatches, dropped, workgroups, buffers, reads, evictions, restores,
            read_backs, uploaded, downloaded, copied, filled, peak);
}

static long setting(const char *name) { return getenv(name) ? atol(getenv(name)) : 0; }

static VkResult CreateInstance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *with, VkInstance *made) {
    VkLayerInstanceCreateInfo *link = (void *)info->pNext;
    while (link->sType != VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO || link->function != VK_LAYER_LINK_INFO)
        link = (void *)link->pNext;
    next_instance_proc = link->u.pLayerInfo->pfnNextGetInstanceProcAddr;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;
    drop = setting("PROBE_DROP"), lose = setting("PROBE_LOSE");
    cap_mib = setting("PROBE_CAP_MIB"), discard = setting("PROBE_DISCARD");
    drop_read = setting("PROBE_DROP_READ");
    drop_eviction = setting("PROBE_DROP_EVICTION");
    drop_restore = setting("PROBE_DROP_RESTORE");
    aborts = setting("PROBE_ABORT");
    return ((PFN_vkCreateInstance)next_instance_proc(NULL, "vkCreateInstance"))(info, with, made);
}

static VkResult CreateDevice(VkPhysicalDevice adapter, const VkDeviceCreateInfo *info, const VkAllocationCallbacks *with, VkDevice *made) {
    VkLayerDeviceCreateInfo *link = (void *)info->pNext;
    while (link->sType != VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO || link->function != VK_LAYER_LINK_INFO)
        link = (void *)link->pNext;
    PFN_vkCreateDevice create = (PFN_vkCreateDevice)link->u.pLayerInfo->pfnNextGetInstanceProcAddr(instance, "vkCreateDevice");
    next_device_proc = link->u.pLayerInfo->pfnNextGetDeviceProcAddr;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;
    VkResult result = create(adapter, info, with, made);
    if (result != VK_SUCCESS) return result;
#define LOAD(name) next_##name = (PFN_vk##name)next_device_proc(*made, "vk" #name);
    HOOKS(LOAD)
    return result;
}

#define OFFER(name) if (!strcmp(wanted, "vk" #name)) return (PFN_vkVoidFunction)name;

PFN_vkVoidFunction probe_device_proc(VkDevice device, const char *wanted) {
    if (!strcmp(wanted, "vkGetDeviceProcAddr")) return (PFN_vkVoidFunction)probe_device_proc;
    HOOKS(OFFER)
    return next_device_proc(device, wanted);
}

PFN_vkVoidFunction probe_instance_proc(VkInstance asked, const char *wanted) {
    if (asked) instance = asked;
    if (!strcmp(wanted, "vkGetInstanceProcAddr")) return (PFN_vkVoidFunction)probe_instance_proc;
    if (!strcmp(wanted, "vkGetDeviceProcAddr")) return (PFN_vkVoidFunction)probe_device_proc;
    OFFER(CreateInstance) OFFER(CreateDevice)
    return next_instance_proc ? next_instance_proc(asked, wanted) : NULL;
}
