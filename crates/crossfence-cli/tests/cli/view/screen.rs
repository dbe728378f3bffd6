//! An X server of one test's own, and the window on it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crossfence_testkit::{LONG, eventually, missing};
use image::RgbImage;
use rustix::process::{Pid, Signal, kill_process};
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    AtomEnum, ClientMessageEvent, ConfigureWindowAux, ConnectionExt, EventMask, ImageFormat,
    MapState, Window,
};
use x11rb::rust_connection::RustConnection;

use crate::support::{Running, command, require_vulkan};

pub struct Screen {
    x: RustConnection,
    display: String,
    _server: Server,
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        // So that it removes its socket.
        _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        _ = self.0.wait();
    }
}

impl Screen {
    pub fn start() -> Self {
        require_vulkan();
        let mut xvfb = Command::new("Xvfb");
        xvfb.args("-displayfd 1 -screen 0 800x600x24 -nolisten tcp -noreset".split(' '));
        let started = xvfb.stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut server = Server(started.unwrap_or_else(|_| missing("Xvfb")));
        let mut number = String::new();
        BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut number).unwrap();
        let display = format!(":{}", number.trim().parse::<u32>().expect("Xvfb starts"));
        Self { x: RustConnection::connect(Some(&display)).unwrap().0, display, _server: server }
    }

    pub fn view(&self, name: &str, options: &str) -> Running {
        let mut command = command(&format!("view {{}} {options}"), &[name]);
        command.env("DISPLAY", &self.display).env_remove("WAYLAND_DISPLAY");
        Running::new(command.env_remove("WAYLAND_SOCKET"))
    }

    fn window(&self) -> Window {
        let root = self.x.setup().roots[0].root;
        let is_shown = |&window: &Window| {
            let attributes = self.x.get_window_attributes(window).unwrap().reply();
            attributes.is_ok_and(|it| it.map_state == MapState::VIEWABLE)
        };
        let find = || {
            self.x.query_tree(root).unwrap().reply().unwrap().children.into_iter().find(is_shown)
        };
        eventually("a window opens", || find().is_some());
        find().unwrap()
    }

    fn atom(&self, name: &str) -> u32 {
        self.x.intern_atom(false, name.as_bytes()).unwrap().reply().unwrap().atom
    }

    pub fn title(&self) -> String {
        let name = self.atom("_NET_WM_NAME");
        let title = self.x.get_property(false, self.window(), name, AtomEnum::ANY, 0, 1024);
        String::from_utf8(title.unwrap().reply().unwrap().value).unwrap()
    }

    pub fn resize(&self, width: u32, height: u32) {
        let size = ConfigureWindowAux::new().width(width).height(height);
        self.x.configure_window(self.window(), &size).unwrap().check().unwrap();
    }

    /// As a window manager's close button does.
    pub fn close(&self) {
        let (window, data) = (self.window(), [self.atom("WM_DELETE_WINDOW"), 0, 0, 0, 0]);
        let event = ClientMessageEvent::new(32, window, self.atom("WM_PROTOCOLS"), data);
        self.x.send_event(false, window, EventMask::NO_EVENT, event).unwrap().check().unwrap();
    }

    fn screenshot(&self) -> RgbImage {
        let window = self.window();
        let size = self.x.get_geometry(window).unwrap().reply().unwrap();
        let image =
            self.x.get_image(ImageFormat::Z_PIXMAP, window, 0, 0, size.width, size.height, !0);
        let bgrx = image.unwrap().reply().unwrap().data;
        let rgb = bgrx.chunks(4).flat_map(|it| [it[2], it[1], it[0]]).collect();
        RgbImage::from_raw(size.width.into(), size.height.into(), rgb).unwrap()
    }

    /// Waits until each point has its colour, to within rounding.
    #[track_caller]
    pub fn wait_for(&self, what: &str, points: &[((u32, u32), [u8; 3])]) {
        let started = std::time::Instant::now();
        loop {
            let shot = self.screenshot();
            let found =
                |&((x, y), _): &((u32, u32), _)| shot.get_pixel_checked(x, y).map(|it| it.0);
            let is_right = |point: &&(_, [u8; 3])| {
                found(point)
                    .is_some_and(|it| it.iter().zip(point.1).all(|(a, b)| a.abs_diff(b) <= 2))
            };
            let Some(wrong) = points.iter().find(|it| !is_right(it)) else { return };
            assert!(started.elapsed() < LONG, "{what}: wanted {wrong:?}, found {:?}", found(wrong));
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    }
}
