//! `execve`. The new address space is built beside the old one, so a failure leaves the caller whole.

use alloc::{format, string::String, vec::Vec};

use linux_raw_sys::general::*;
use pagelab_abi::{
    boot::Program,
    error::{E2BIG, ELIBBAD, ELOOP, ENAMETOOLONG, ENOEXEC, Result},
    inspect::Registers,
    layout::{MIB, PAGE_SIZE},
    trace::EventKind,
};
use pagelab_fs::Executable;
use pagelab_mm::{ObjectId, SpaceId};

use super::{Credentials, Resource, State, elf::Elf, image::Launch};
use crate::{
    arch::Fpu,
    kernel::Kernel,
    memory::Personality,
    signal::{Action, AlternateStack},
};

const MAX_STRING: usize = 32 * PAGE_SIZE as usize;
const MAX_SCRIPTS: usize = 5;
const SCRIPT_LINE: u64 = 256;

/// C strings, end to end.
#[derive(Default)]
pub(super) struct Strings(Vec<u8>);

impl Strings {
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn count(&self) -> usize {
        self.addresses(0).count()
    }

    /// Where each would start if the first were at `base`.
    pub fn addresses(&self, base: u64) -> impl Iterator<Item = u64> {
        let strings = self.0.split_inclusive(|byte| *byte == 0);
        strings.scan(base, |next, string| {
            Some(core::mem::replace(next, *next + string.len() as u64))
        })
    }
}

/// A program to run, and what it is told.
struct Invocation {
    dirfd: i32,
    path: Vec<u8>,
    flags: u32,
    arguments: Strings,
    environment: Strings,
}

impl Kernel {
    fn append(&mut self, strings: &mut Strings, bytes: &[u8]) -> Result<()> {
        let needed = strings.0.len() + bytes.len();
        if needed > strings.0.capacity() {
            let capacity = needed + needed / 2 + 256;
            self.memory.admit(capacity)?;
            strings.0.reserve_exact(capacity - strings.0.len());
        }
        strings.0.extend_from_slice(bytes);
        Ok(())
    }

    fn collect<'a>(&mut self, list: impl IntoIterator<Item = &'a [u8]>) -> Result<Strings> {
        let mut strings = Strings::default();
        list.into_iter()
            .flat_map(|string| [string, b"\0"])
            .try_for_each(|bytes| self.append(&mut strings, bytes))?;
        Ok(strings)
    }

    /// Reads a null-terminated array of strings. They and their pointers come out of `room`.
    fn read_strings(&mut self, array: u64, room: &mut usize) -> Result<Strings> {
        let (mut strings, too_long) = (
            Strings::default(),
            E2BIG.because("the arguments and environment are too long"),
        );
        for index in (0..).take_while(|_| array != 0) {
            let addr: u64 = self.read_element(array, index)?;
            if addr == 0 {
                break;
            }
            let mut string = self.read_string(addr, MAX_STRING, too_long)?;
            string.push(0);
            *room = room
                .checked_sub(string.len() + size_of::<u64>())
                .ok_or(too_long)?;
            self.append(&mut strings, &string)?;
        }
        Ok(strings)
    }

    pub fn execveat(
        &mut self,
        dirfd: i32,
        path: u64,
        argv: u64,
        envp: u64,
        flags: u32,
    ) -> Result<u64> {
        let path = self.read_string(
            path,
            PATH_MAX as usize,
            ENAMETOOLONG.because("the path is too long"),
        )?;
        let mut room = (self.process().limits.soft(Resource::STACK) / 4)
            .clamp(MAX_STRING as u64, 6 * MIB) as usize;
        let mut arguments = self.read_strings(argv, &mut room)?;
        if arguments.0.is_empty() {
            // Programs assume that they have a name.
            arguments.0.push(0);
        }
        let environment = self.read_strings(envp, &mut room)?;
        self.execute(Invocation {
            dirfd,
            path,
            flags,
            arguments,
            environment,
        })
        .map(|()| 0)
    }

    /// Gives a process that the monitor asked for its program.
    pub(super) fn execute_first(&mut self, program: &Program) -> Result<()> {
        let variables = core::mem::take(&mut self.boot.env);
        let environment = self.collect(variables.iter().map(Vec::as_slice));
        self.boot.env = variables;
        let arguments = self.collect(program.argv.iter().map(Vec::as_slice))?;
        self.execute(Invocation {
            dirfd: AT_FDCWD,
            path: program.path.clone(),
            flags: 0,
            arguments,
            environment: environment?,
        })
    }

    fn execute(&mut self, invocation: Invocation) -> Result<()> {
        let mut opened: Vec<Executable> = Vec::new();
        let result = self.load(invocation, &mut opened);
        for executable in opened {
            self.with_files(|files, kernel| files.release_executable(kernel, executable));
        }
        result
    }

    /// Opens a file to run, and leaves it in `opened`.
    fn open_program(
        &mut self,
        dirfd: i32,
        path: &[u8],
        flags: u32,
        opened: &mut Vec<Executable>,
    ) -> Result<ObjectId> {
        let executable = self.with_context(|files, kernel, context| {
            files.open_executable(kernel, context, dirfd, path, flags)
        })?;
        let object = ObjectId(executable.object);
        opened.push(executable);
        Ok(object)
    }

    /// The interpreter, and perhaps its one argument, if the file starts with `#!`.
    fn read_script_line(&mut self, object: ObjectId) -> Result<Option<Vec<Vec<u8>>>> {
        let mut start = alloc::vec![0; self.memory.object(object).size().min(SCRIPT_LINE) as usize];
        self.memory.read_object(object, 0, &mut start)?;
        let Some(rest) = start.strip_prefix(b"#!") else {
            return Ok(None);
        };
        let blank = |byte: &u8| b" \t".contains(byte);
        let trim = |text: &'_ [u8]| -> Vec<u8> {
            let end = text
                .iter()
                .rposition(|byte| !blank(byte))
                .map_or(0, |last| last + 1);
            text[..end].iter().copied().skip_while(blank).collect()
        };
        let line = trim(
            rest.split(|byte| b"\n\0".contains(byte))
                .next()
                .unwrap_or_default(),
        );
        ENOEXEC.when(line.is_empty(), "the script names no interpreter")?;
        Ok(Some(line.splitn(2, blank).map(trim).collect()))
    }

    fn load(&mut self, invocation: Invocation, opened: &mut Vec<Executable>) -> Result<()> {
        let Invocation {
            dirfd,
            path,
            flags,
            mut arguments,
            environment,
        } = invocation;
        let mut object = self.open_program(dirfd, &path, flags, opened)?;
        let path = match path.first() {
            _ if dirfd == AT_FDCWD => path,
            Some(b'/') => path,
            Some(_) => [format!("/dev/fd/{dirfd}/").as_bytes(), &path].concat(),
            None => format!("/dev/fd/{dirfd}").into(),
        };
        let mut script = path.clone();
        while let Some(words) = self.read_script_line(object)? {
            ELOOP.when(
                opened.len() > MAX_SCRIPTS,
                "scripts interpret each other too deeply",
            )?;
            let mut extended = self.collect(words.iter().chain([&script]).map(Vec::as_slice))?;
            let rest = arguments
                .addresses(0)
                .nth(1)
                .map_or(arguments.0.len(), |second| second as usize);
            self.append(&mut extended, &arguments.0[rest..])?;
            (arguments, script) = (extended, words[0].clone());
            object = self.open_program(AT_FDCWD, &script, 0, opened)?;
        }
        let index = opened.len() - 1;
        let program = self.read_elf(&opened[index])?;
        let loader = program
            .interpreter
            .as_ref()
            .map(|path| self.read_loader(path, opened))
            .transpose()?;
        let mut credentials = self.process().credentials.clone();
        credentials.execute(opened[index].mode, opened[index].uid, opened[index].gid);

        self.with_context(|files, kernel, context| files.unshare_descriptors(kernel, context))?;
        let space = self
            .memory
            .create_space(self.pid(), self.process().memory_limits(false))?;
        let launch = Launch {
            program: &program,
            loader: loader.as_ref(),
            path: &path,
            arguments: &arguments,
            environment: &environment,
            credentials: &credentials,
        };
        let (image, registers) = self
            .build_image(space, &launch)
            .inspect_err(|_| self.memory.destroy_space(space))?;
        self.images.insert(space, image);
        self.enter_program(space, opened.remove(index), credentials, registers);
        self.rename_thread(
            self.tid(),
            path.rsplit(|byte| *byte == b'/').next().unwrap_or_default(),
        );
        self.trace(|| EventKind::Exec {
            path: String::from_utf8_lossy(&path[..path.len().min(256)])
                .into_owned()
                .into(),
        });
        Ok(())
    }

    fn read_loader(&mut self, path: &[u8], opened: &mut Vec<Executable>) -> Result<Elf> {
        self.open_program(AT_FDCWD, path, 0, opened)?;
        self.read_elf(&opened[opened.len() - 1]).map_err(|error| {
            if error.errno == ENOEXEC {
                ELIBBAD.because(error.reason)
            } else {
                error
            }
        })
    }

    /// The point of no return.
    fn enter_program(
        &mut self,
        space: SpaceId,
        executable: Executable,
        credentials: Credentials,
        registers: Registers,
    ) {
        let (pid, tid) = (self.pid(), self.tid());
        while let Some(other) = self
            .process()
            .threads
            .iter()
            .copied()
            .find(|other| *other != tid)
        {
            self.remove_thread(other);
        }
        if let Some(old) = self.process().space {
            self.release_futexes(tid, old);
        }
        if let Some(thread) = self.threads.remove(&tid) {
            self.threads.insert(pid, thread);
            self.process_mut().threads = [pid].into();
            self.act_for(pid);
        }
        self.with_context(|files, kernel, context| files.close_on_exec(kernel, context));
        self.delete_timers(pid, true);
        self.forget_breakpoints();

        let process = self.process_mut();
        (process.credentials, process.personality) = (credentials, Personality::Linux);
        (process.has_executed, process.dumpable) = (true, true);
        process.actions.iter_mut().for_each(Action::reset);
        self.leave_program(pid, Some(space));
        self.process_mut().executable = Some(executable);

        let thread = self.thread_mut();
        (thread.registers, thread.fpu, thread.alternate_stack) =
            (registers, Fpu::initial(), AlternateStack::default());
        if thread.state != State::Sleeping {
            self.renumber_running(pid);
            self.load_cpu_state();
        }
    }
}
