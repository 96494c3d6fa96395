# shellcheck shell=sh

# Prints why another user could change what is at absolute path $1, if one could: through a folder
# or a link on the way to it, or on the way to where it really is. What does not exist yet is left out.
netrex_why_shared() (
  export LC_ALL=C
  me=$(id -u) given=$1
  until [ -e "$given" ] || [ -L "$given" ] || [ -z "$given" ]; do given=${given%/*}; done

  # Many systems give each user a group of the same name, and let it write.
  is_own_group() { [ "$1" = "$(id -g)" ] && [ "$(id -gn 2>&1)" = "$(id -un 2>&1)" ]; }
  say() { printf '%s\n' "$1" && exit 1; }
  check_each_step() {
    path=$1
    set --
    while [ -n "$path" ]; do set -- "$path" "$@" && path=${path%/*}; done
    set -- / "$@"
    # They are listed in this order, since each begins with the one before.
    steps=$(ls -ldn "$@" 2>/dev/null) || say "cannot enter it"
    printf '%s\n' "$steps" | while read -r mode _ owner group _; do
      [ $# -gt 0 ] || say "its name has a line break"
      [ "$owner" = "$me" ] || [ "$owner" = 0 ] || say "$1 belongs to another user"
      case $mode in
        l* | ?????????[tT]*) ;;
        ????????w*) say "other users can write to $1" ;;
        ?????w*) is_own_group "$group" || say "other users can write to $1" ;;
      esac
      shift
    done || exit
  }

  check_each_step "$given"
  [ -d "$given/" ] || say "cannot write there"
  cd -P "$given/" 2>/dev/null || say "cannot enter it"
  [ "$PWD" = "${given:-/}" ] || check_each_step "$PWD"
)

# Deno keeps packages and compiled code in the user's cache, and runs them. Where there is no home,
# or it is not the user's alone, as when HOME is /tmp, Deno gets folder $1 instead.
netrex_keep_code_private() {
  netrex_base=${XDG_CACHE_HOME:-${HOME-}}
  [ -e "${XDG_CACHE_HOME:-/}" ] || netrex_base=${netrex_base%/*}
  # shellcheck disable=SC3067,SC3017,SC3062 # Every sh in use has -O and -k.
  if [ ! -O "$netrex_base" ] || [ -k "$netrex_base" ]; then netrex_lend DENO_DIR "$1"; fi
}
