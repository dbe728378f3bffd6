// With PLUGIN, a plugin that has the static library linked in. Without, a program that unloads it.

#include <stddef.h>

#ifdef PLUGIN
#include <crossfence.h>

// This starts no background thread, whose variables might keep the plugin loaded by chance.
int run(void) {
    xf_fence *fence;
    xf_result result = xf_fence_create(NULL, NULL, &fence);
    xf_fence_destroy(fence);
    return (int)result;
}
#else
#include <dlfcn.h>
#include <pthread.h>

static void *call_run(void *plugin) {
    int (*run)(void);
    *(void **)&run = dlsym(plugin, "run");
    return run && run() == 0 ? plugin : NULL;
}

// The call is made on a thread that ends, for the same reason.
int main(void) {
    void *plugin = dlopen("./plugin.so", RTLD_NOW), *result;
    pthread_t thread;
    if (!plugin || pthread_create(&thread, NULL, call_run, plugin)) return 1;
    if (pthread_join(thread, &result) || !result || dlclose(plugin)) return 2;
    return dlopen("./plugin.so", RTLD_NOW | RTLD_NOLOAD) ? 0 : 3;
}
#endif
