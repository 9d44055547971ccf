// Calls a user's function, for entrywise.wgsl. The host supplies `user_function`.

fn entry(x: Quad, same: Quad) -> Quad {
    let single = vec4<f32>(x);
    return Quad(vec4(
        user_function(single.x),
        user_function(single.y),
        user_function(single.z),
        user_function(single.w),
    ));
}
