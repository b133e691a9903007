/** For each shell, a script that asks `spp completion` what a word could be, and offers files if that has nothing. */

export const SHELLS = ["bash", "zsh", "fish"] as const;
export type Shell = (typeof SHELLS)[number];

export function completionScript(shell: Shell, programs: readonly string[]): string {
  const scripts: Record<Shell, string> = {
    bash: `_spp() {
  mapfile -t COMPREPLY < <(spp completion --words -- "\${COMP_WORDS[@]:0:COMP_CWORD+1}" 2>/dev/null)
}
complete -o default -F _spp ${programs.join(" ")}`,
    zsh: `_spp() {
  local -a found=(\${(f)"$(spp completion --words -- "\${(@)words[1,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
compdef _spp ${programs.join(" ")}`,
    fish: `function __spp_complete
  set -l before (commandline -opc | string match -r '.+')
  set -l last (commandline -ct)
  spp completion --words -- $before "$last" 2>/dev/null
end
for program in ${programs.join(" ")}
  complete -c $program -a '(__spp_complete)'
end`,
  };
  return scripts[shell];
}
