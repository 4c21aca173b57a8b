//! From a program and options to a machine that is ready to start.

use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
};

use pagelab_inspect::output::{Product, protect_input};
use pagelab_monitor::{Config, Running};
use pagelab_wire::Sabotage;

use super::{
    directives::Directives,
    failure::{self, Failure},
    options::MachineArgs,
    source::{Scratch, Source},
};
use crate::{compile::Personality, watch::Watch};

/// Who decides when the command line and a C file give the same option.
#[derive(Clone, Copy)]
pub enum LastWord {
    CommandLine,
    /// A test knows what it needs, and the command line speaks for a whole suite.
    File,
}

pub struct Launch {
    pub config: Config,
    pub watch: Watch,
    pub directives: Directives,
    pub personality: Option<Personality>,
    sabotage: Option<Sabotage>,
    /// The file asks for `--screen`.
    pub wants_screen: bool,
    /// From the compiler.
    pub warnings: String,
    /// What `{dir}` stands for; empty if the file has no use for it.
    pub dir: PathBuf,
    _scratch: Scratch,
}

impl Launch {
    /// Compiles the programs and applies the options on top of `config`, whose main program
    /// supplies only the arguments.
    pub fn prepare(
        main: &Source,
        mut config: Config,
        given: &MachineArgs,
        last_word: LastWord,
    ) -> Result<Self, Failure> {
        let mut scratch = Scratch::default();
        let directives = main.directives()?;
        let (mut dir, mut own) = (PathBuf::new(), MachineArgs::default());
        if !directives.is_empty() {
            dir = scratch.new_folder()?;
            own = directives
                .machine(&dir)
                .map_err(|e| main.bad_directive(&e))?;
        }

        let [first, last] = match last_word {
            LastWord::CommandLine => [&own, given],
            LastWord::File => [given, &own],
        };
        first.apply(&mut config);
        last.apply(&mut config);
        let personality = last.personality.or(first.personality);
        let mut watch = given.observe.watch();
        watch.tlb_check |= own.observe.watch().tlb_check;

        let mut warnings = String::new();
        let mut build = |source: &Source| source.build(personality, &mut scratch, &mut warnings);
        config.main = build(main)?.args(&config.main.args);
        let own_companions = own.with.iter().map(|c| (main.companion(&c.path), &c.args));
        let companions = given.with.iter().map(|c| (Source::named(&c.path), &c.args));
        for (source, args) in own_companions.chain(companions) {
            config.companions.push(build(&source)?.args(args));
        }

        let launch = Self {
            config,
            watch,
            directives,
            personality,
            sabotage: last.sabotage().or(first.sabotage()),
            wants_screen: own.screen,
            warnings,
            dir,
            _scratch: scratch,
        };
        launch.reset_dir()?;
        Ok(launch)
    }

    /// Leaves in `{dir}` just the files that the program asks for.
    pub fn reset_dir(&self) -> Result<(), Failure> {
        if self.directives.is_empty() {
            return Ok(());
        }
        fill(&self.dir, &self.directives.files).map_err(Failure::file("fill", &self.dir))
    }

    pub fn start(&self) -> Result<Running, Failure> {
        failure::check_interrupt()?;
        let mut vm = self.watch.create_vm(&self.config)?;
        vm.sabotage(self.sabotage);
        Ok(vm.start()?)
    }
}

/// Refuses options that cannot work for any of `programs`, before time is spent on them.
pub fn check_options<'a>(
    given: &MachineArgs,
    mut programs: impl Iterator<Item = &'a Source>,
) -> Result<(), Failure> {
    given.validate()?;
    let foreign = given.personality.is_some_and(|p| p != Personality::Linux);
    let mut companions = given.with.iter().map(|c| Source::named(&c.path));
    if foreign && !programs.any(Source::is_compiled) && !companions.any(|c| c.is_compiled()) {
        return Err(Failure::own(
            "--personality applies to .c files; link an executable with `pagelab cc --personality`",
        ));
    }
    Ok(())
}

/// Refuses an output that would cost a file, or that one run would write twice.
pub fn check_outputs(given: &MachineArgs, outputs: &[(PathBuf, Product)]) -> Result<(), Failure> {
    for (index, (path, product)) in outputs.iter().enumerate() {
        product.check(path)?;
        let mut inputs = given.host_inputs().chain(given.window_files());
        inputs.try_for_each(|input| protect_input(input, path))?;
        let absolute = |path: &Path| path::absolute(path).ok();
        let repeats = |(other, _): &(PathBuf, Product)| absolute(other) == absolute(path);
        if outputs[..index].iter().any(repeats) && (!path.exists() || path.is_file()) {
            let path = path.display();
            return Err(Failure::own(format!("{path} is named for two outputs")));
        }
    }
    Ok(())
}

/// The folder is open to any `--uid`. On the host, its parent keeps other users out.
fn fill(dir: &Path, files: &[(String, String)]) -> io::Result<()> {
    fs::remove_dir_all(dir)?;
    fs::create_dir(dir)?;
    fs::set_permissions(dir, Permissions::from_mode(0o777))?;
    for (name, text) in files {
        let path = dir.join(name);
        fs::create_dir_all(path.parent().unwrap_or(dir))?;
        fs::write(&path, text)?;
        fs::set_permissions(&path, Permissions::from_mode(0o666))?;
    }
    Ok(())
}
