// What the Direct3D 11 example leaves out, on its device.

#include "check.h"

#define main example_main
#include "d3d11_sender.c"

#include <dxgi1_2.h>

// The program's context writes the test's buffer, and a texture of ours.
void own_d3d11(void) {
    Gpu gpu = open_gpu();
    xf_device *other;
    BAD("no ID3D11Device", xf_d3d11_adopt((ID3D11Device *)gpu.context, &other));

    xf_api api;
    xf_adapter adapter = BLANK(adapter), first = BLANK(first);
    OK(xf_device_describe(gpu.adopted, &api, &adapter));
    OK(xf_adapter_enumerate(XF_API_D3D11, 0, &first));
    CHECK(api == XF_API_D3D11 && adapter.luid != 0 && adapter.luid == first.luid);
    OK(xf_device_create(XF_API_D3D11, &adapter, &other));

    xf_resource *buffer, *texture;
    OK(xf_resource_open(gpu.adopted, name("buffer"), &buffer));
    xf_create_options *options =
        STRUCT(xf_create_options, .name = name("answer"), .handle_type = XF_HANDLE_TYPE_D3D11_TEXTURE);
    OK(xf_resource_create(gpu.adopted, TEXTURE, options, &texture));
    check_route(buffer, XF_ROUTE_COPIED);
    check_route(texture, XF_ROUTE_NATIVE);

    ID3D11Buffer *raw_buffer;
    ID3D11Texture2D *raw_texture, *none;
    OK(xf_d3d11_get_buffer(gpu.adopted, buffer, &raw_buffer));
    OK(xf_d3d11_get_texture(gpu.adopted, texture, 0, &raw_texture));
    GIVES(XF_ERROR_NOT_FOUND, xf_d3d11_get_texture(gpu.adopted, texture, 1, &none));
    BAD("another device", xf_d3d11_get_texture(other, texture, 0, &none));
    reach(1);
    wait_for(2);

    check_holds(buffer, 1);
    OK(xf_resource_acquire(buffer, XF_ACCESS_READ_WRITE));
    OK(xf_resource_acquire(texture, XF_ACCESS_READ_WRITE));
    ID3D11DeviceContext_UpdateSubresource(gpu.context, (ID3D11Resource *)raw_buffer, 0, NULL, pattern(2), 0, 0);
    ID3D11DeviceContext_UpdateSubresource(gpu.context, (ID3D11Resource *)raw_texture, 0, NULL, pattern(1), WIDTH * 4, 0);
    OK(xf_resource_release(texture));
    OK(xf_resource_release(buffer));
    OK(xf_device_finish(gpu.adopted, LONG_TIME));
    check_holds(buffer, 2);
    reach(3);
    wait_for(4);

    xf_resource_destroy(texture);
    xf_resource_destroy(buffer);
    xf_device_destroy(other);
    close_gpu(gpu);
}

static HANDLE export_texture(ID3D11Texture2D *texture, int is_kmt) {
    IDXGIResource1 *resource;
    HANDLE handle;
    D3D(ID3D11Texture2D_QueryInterface(texture, &IID_IDXGIResource1, (void **)&resource));
    if (is_kmt) {
        D3D(IDXGIResource1_GetSharedHandle(resource, &handle));
    } else {
        DWORD rights = DXGI_SHARED_RESOURCE_READ | DXGI_SHARED_RESOURCE_WRITE;
        D3D(IDXGIResource1_CreateSharedHandle(resource, NULL, rights, NULL, &handle));
    }
    IDXGIResource1_Release(resource);
    return handle;
}

// A texture that the program made and exported by itself. The argument is "nt" or "kmt".
void d3d11_frames(void) {
    Gpu gpu = open_gpu();
    int is_kmt = strcmp(arguments[0], "kmt") == 0;
    D3D11_TEXTURE2D_DESC desc = {
        .Width = WIDTH,
        .Height = HEIGHT,
        .MipLevels = 1,
        .ArraySize = 1,
        .Format = DXGI_FORMAT_R8G8B8A8_UNORM,
        .SampleDesc = {1, 0},
        .BindFlags = D3D11_BIND_SHADER_RESOURCE | D3D11_BIND_RENDER_TARGET,
        .MiscFlags = D3D11_RESOURCE_MISC_SHARED | (is_kmt ? 0 : D3D11_RESOURCE_MISC_SHARED_NTHANDLE),
    };
    ID3D11Texture2D *texture;
    D3D(ID3D11Device_CreateTexture2D(gpu.device, &desc, NULL, &texture));
    ID3D11DeviceContext_UpdateSubresource(gpu.context, (ID3D11Resource *)texture, 0, NULL, pattern(1), WIDTH * 4, 0);
    OK(xf_device_finish(gpu.adopted, LONG_TIME));

    xf_native_allocation allocation = {
        .struct_size = sizeof allocation,
        .object = (xf_os_object)export_texture(texture, is_kmt),
        .handle_type = is_kmt ? XF_HANDLE_TYPE_D3D11_TEXTURE_KMT : XF_HANDLE_TYPE_D3D11_TEXTURE,
    };
    send_native_frame(gpu.adopted, &allocation);
    if (!is_kmt) close_object(allocation.object);
    ID3D11Texture2D_Release(texture);
    close_gpu(gpu);
}
