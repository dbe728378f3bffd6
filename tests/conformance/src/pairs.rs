//! Every scenario, for every ordered pair of devices.

macro_rules! pairs {
    ($($name:ident: $from:ident => $to:ident),+ $(,)?) => {$(
        mod $name {
            crate::scenarios::tests!(crate::side::Side::$from, crate::side::Side::$to;
                stream_of_textures,
                stream_of_buffers,
                shared_objects,
                lent_and_foreign_frames,
                held_frames_stay_whole,
                killed_sender,
                killed_receiver,
                killed_signaller
            );
        }
    )+};
}

pairs! {
    cpu_to_cpu: Cpu => Cpu,
    cpu_to_lavapipe: Cpu => Lavapipe,
    lavapipe_to_cpu: Lavapipe => Cpu,
    lavapipe_to_lavapipe: Lavapipe => Lavapipe,
    layered_to_layered: Layered => Layered,
    layered_to_lavapipe: Layered => Lavapipe,
}

pairs! {
    cpu_to_opengl: Cpu => OpenGl,
    lavapipe_to_opengl: Lavapipe => OpenGl,
    opengl_to_cpu: OpenGl => Cpu,
    opengl_to_lavapipe: OpenGl => Lavapipe,
    opengl_to_opengl: OpenGl => OpenGl,
}

#[cfg(windows)]
pairs! {
    d3d11_to_opengl: D3D11 => OpenGl,
    opengl_to_d3d11: OpenGl => D3D11,
}

#[cfg(target_os = "linux")]
pairs! {
    cpu_to_swiftshader: Cpu => SwiftShader,
    lavapipe_to_swiftshader: Lavapipe => SwiftShader,
    swiftshader_to_cpu: SwiftShader => Cpu,
    swiftshader_to_lavapipe: SwiftShader => Lavapipe,
    swiftshader_to_swiftshader: SwiftShader => SwiftShader,
}

#[cfg(feature = "wgpu")]
pairs! {
    cpu_to_wgpu: Cpu => Wgpu,
    lavapipe_to_wgpu: Lavapipe => Wgpu,
    lavapipe_to_wgpu_portable: Lavapipe => WgpuPortable,
    opengl_to_wgpu: OpenGl => Wgpu,
    wgpu_to_cpu: Wgpu => Cpu,
    wgpu_to_lavapipe: Wgpu => Lavapipe,
    wgpu_to_opengl: Wgpu => OpenGl,
    wgpu_to_wgpu: Wgpu => Wgpu,
    wgpu_layered_to_layered: WgpuLayered => Layered,
    wgpu_portable_to_lavapipe: WgpuPortable => Lavapipe,
}
