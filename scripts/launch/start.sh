# shellcheck shell=sh
# How Deno is started, from source and in every build. Names here begin with netrex_, because
# setting one that the caller exports would change it for the commands that netrex runs.

# The program starts shell commands, calls libc and opens /dev/stdin, and Deno grants the last only
# with every permission.
# Deno caches only the code that is compiled at load, so with --no-lazy a warm start compiles none.
netrex_runtime_flags="--allow-all --unstable-net --v8-flags=--no-lazy"
netrex_config=--no-config netrex_libraries=

# Sets variable $1 to $2 for Deno alone, unless the caller has set it. environment.ts takes it back.
netrex_lend() {
  eval "[ -n \"\${$1+set}\" ]" || export "$1=$2" NETREX_LENT="${NETREX_LENT-} $1"
}

# A shell drops variables such as a-b, and changes PWD, IFS and others. Linux still has the ones that
# it was given, so they go along for environment.ts to put back.
netrex_record_environment() {
  # It costs a fork, which the lines that have to be quick and start no command are spared.
  case "$* " in *' -- '*) ;; 'check '* | 'forward '* | -z*) return 0 ;; esac
  [ -r /proc/self/environ ] || return 0
  { netrex_given=$(command -p base64 -w 65536 2>/dev/null); } </proc/self/environ
  # Beyond this the copy might leave no room for the arguments.
  [ ${#netrex_given} -lt 700000 ] || return 0
  netrex_count=0
  for netrex_piece in $netrex_given; do
    export "NETREX_GIVEN_$netrex_count=$netrex_piece"
    netrex_count=$((netrex_count + 1))
  done
}

# Deno writes its caches before netrex can catch the signal of `ulimit -f`. Once netrex has, commands
# get the usual action again. Asking the shell's own ulimit would cost a fork.
netrex_survive_file_size_limit() {
  [ -r /proc/self/limits ] || return 0
  { read -r _ && read -r _ && read -r _ _ _ netrex_limit _; } </proc/self/limits
  [ "$netrex_limit" = unlimited ] || trap '' XFSZ
}

# Becomes the Deno at $netrex_deno, running module $1 with the arguments that follow.
# $netrex_libraries names a folder of shared libraries, and $netrex_deno is then their loader.
netrex_exec() {
  netrex_module=$1
  shift
  netrex_record_environment "$@"
  netrex_survive_file_size_limit
  export NETREX_NAME="$0"
  netrex_lend DENO_NO_UPDATE_CHECK 1
  netrex_lend DENO_NO_PACKAGE_JSON 1
  # Where there is no Node, Deno would put a stand-in on the PATH of every command.
  netrex_lend DENO_DISABLE_NODE_SHIM 1
  # Otherwise it reads every lazily loaded module before it starts.
  netrex_lend DENO_UNSTABLE_LAZY_DYNAMIC_IMPORTS 1
  # Deno would load what a --require in it names, which is meant for the caller's Node programs.
  [ -z "${NODE_OPTIONS-}" ] ||
    export NETREX_HELD="$NODE_OPTIONS" NODE_OPTIONS='' NETREX_LENT="${NETREX_LENT-} NETREX_HELD"
  # shellcheck disable=SC2086
  set -- run --quiet --no-check $netrex_runtime_flags "$netrex_config" "$netrex_module" "$@"
  # Not by LD_LIBRARY_PATH, which every command would inherit.
  [ -z "$netrex_libraries" ] || set -- --library-path "$netrex_libraries" "$netrex_libraries/runtime" "$@"
  # shellcheck disable=SC2154
  exec "$netrex_deno" "$@"
}
