// As cheap as shaders get, so that they hide as little of the hand-off as possible.

struct Corner {
    @builtin(position) position: vec4f,
    @location(0) place: vec2f,
    @location(1) @interpolate(flat) number: u32,
}

@group(0) @binding(0) var frame: texture_2d<f32>;
@group(0) @binding(1) var nearest: sampler;

// The frame's number comes as the instance.
@vertex
fn corners(@builtin(vertex_index) index: u32, @builtin(instance_index) number: u32) -> Corner {
    let place = vec2f(f32(index & 1u), f32(index >> 1u)) * 2.0;
    return Corner(vec4f(place * 2.0 - 1.0, 0.0, 1.0), place, number);
}

@fragment
fn draw(at: Corner) -> @location(0) vec4f {
    return vec4f(vec4u(vec2u(at.position.xy), at.number, at.number >> 8u) & vec4u(255u)) / 255.0;
}

@fragment
fn invert(at: Corner) -> @location(0) vec4f {
    return 1.0 - textureSample(frame, nearest, at.place);
}
