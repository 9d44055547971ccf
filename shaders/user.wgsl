// Applies a user's function to four entries, for entrywise.wgsl. The host appends the user's source
// and `user_function`, which calls it in f32. The second argument of `entry` is not used.

fn entry(x: Quad, same: Quad) -> Quad {
    let single = vec4<f32>(x);
    return Quad(vec4(
        user_function(single.x),
        user_function(single.y),
        user_function(single.z),
        user_function(single.w),
    ));
}
