//! Shared fences and semaphores in acquiring and presenting.

use std::rc::Rc;

use ash::{ext, khr, vk};

use crate::kit::{Gpu, Kind, LONG, Permanence, Setup, Sync, replacing_the_driver, run_with};

struct Swapchain {
    gpu: Rc<Gpu>,
    functions: khr::swapchain::Device,
    surface: vk::SurfaceKHR,
    raw: vk::SwapchainKHR,
    images: Vec<vk::Image>,
}

impl Swapchain {
    /// Of the lanes' drivers, SwiftShader presents without a window, and has present fences.
    fn headless() -> Self {
        let mut fences = vk::PhysicalDeviceSwapchainMaintenance1FeaturesEXT::default()
            .swapchain_maintenance1(true);
        let setup = Setup {
            instance_extensions: &[
                khr::surface::NAME,
                khr::get_surface_capabilities2::NAME,
                ext::surface_maintenance1::NAME,
                ext::headless_surface::NAME,
            ],
            device_extensions: &[khr::swapchain::NAME, ext::swapchain_maintenance1::NAME],
            features: Some((&raw mut fences).cast()),
            ..Setup::default()
        };
        let gpu = Gpu::open_with("SwiftShader", setup);
        let surfaces = ext::headless_surface::Instance::new(&gpu.entry, &gpu.instance);
        let surface =
            unsafe { surfaces.create_headless_surface(&Default::default(), None).unwrap() };
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(surface)
            .min_image_count(3)
            .image_format(vk::Format::B8G8R8A8_UNORM)
            .image_extent(vk::Extent2D { width: 1280, height: 720 })
            .image_array_layers(1)
            .image_usage(vk::ImageUsageFlags::COLOR_ATTACHMENT)
            .pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
            .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
            .present_mode(vk::PresentModeKHR::FIFO);
        let functions = khr::swapchain::Device::new(&gpu.instance, &gpu.device);
        let raw = unsafe { functions.create_swapchain(&info, None).unwrap() };
        let images = unsafe { functions.get_swapchain_images(raw).unwrap() };
        Self { gpu, functions, surface, raw, images }
    }

    fn preparing(&self, index: u32) -> vk::CommandBuffer {
        let color = vk::ImageSubresourceRange::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        let barrier = vk::ImageMemoryBarrier::default()
            .image(self.images[index as usize])
            .new_layout(vk::ImageLayout::PRESENT_SRC_KHR)
            .subresource_range(color.level_count(1).layer_count(1));
        let (all, flags) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::DependencyFlags::empty());
        self.gpu.record(|commands| unsafe {
            self.gpu.device.cmd_pipeline_barrier(commands, all, all, flags, &[], &[], &[barrier]);
        })
    }
}

impl Drop for Swapchain {
    fn drop(&mut self) {
        unsafe {
            self.functions.destroy_swapchain(self.raw, None);
            khr::surface::Instance::new(&self.gpu.entry, &self.gpu.instance)
                .destroy_surface(self.surface, None);
        }
    }
}

#[test]
fn acquiring_is_a_temporary_import_and_presenting_waits_and_signals() {
    run_with(replacing_the_driver, |_| {
        let swapchain = Swapchain::headless();
        let (gpu, other) = (&swapchain.gpu, swapchain.gpu.twin());
        let (binary, fence) = (Sync::opaque(gpu, Kind::Binary), Sync::opaque(gpu, Kind::Fence));
        let [far_binary, far_fence] = [&binary, &fence]
            .map(|it| Sync::imported(&other, it.kind, &it.export(), Permanence::Permanent));
        for round in 0..4 {
            let info = vk::AcquireNextImageInfoKHR::default()
                .swapchain(swapchain.raw)
                .timeout(LONG)
                .semaphore(binary.semaphore)
                .fence(fence.fence)
                .device_mask(1);
            let acquired = match round % 2 {
                0 => unsafe { swapchain.functions.acquire_next_image2(&info) },
                _ => unsafe {
                    swapchain.functions.acquire_next_image(
                        swapchain.raw,
                        LONG,
                        info.semaphore,
                        info.fence,
                    )
                },
            };
            let indices = [acquired.unwrap().0];
            fence.host_wait(0, LONG).unwrap();
            assert_eq!(far_fence.value(), 0);
            fence.reset();
            binary.wait_before(&[swapchain.preparing(indices[0])], 0).unwrap();
            gpu.finish();

            far_binary.signal_after(&[], 0).unwrap();
            let (waits, fences, swapchains) = ([binary.semaphore], [fence.fence], [swapchain.raw]);
            let mut fences = vk::SwapchainPresentFenceInfoEXT::default().fences(&fences);
            let info = vk::PresentInfoKHR::default()
                .wait_semaphores(&waits)
                .swapchains(&swapchains)
                .image_indices(&indices)
                .push_next(&mut fences);
            unsafe { swapchain.functions.queue_present(gpu.queue, &info).unwrap() };
            far_fence.host_wait(0, LONG).unwrap();
            fence.reset();
            other.finish();
        }
    });
}
