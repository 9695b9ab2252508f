use std::{env, ffi::CString, os::raw::{c_char, c_int}};

extern "C" {
    fn net_init(argc: c_int, argv: *const *mut c_char);
    fn net_receive(frame: *mut u8, length: *mut usize, timeout_ms: c_int) -> c_int;
}

fn main() {
    let argv: Vec<_> = env::args().map(|a| CString::new(a).unwrap().into_raw()).collect();
    unsafe { net_init(argv.len() as c_int, argv.as_ptr()) };
    let (mut frame, mut length) = (vec![0u8; 65536], 0);
    loop {
        let interface = unsafe { net_receive(frame.as_mut_ptr(), &mut length, -1) };
        println!("{length} bytes on interface {interface}");
    }
}
