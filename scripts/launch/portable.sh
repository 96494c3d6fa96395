# The portable netrex. It unpacks the archive that follows this script once, and then runs from there.
# Variables cross from the build and to start.sh, functions are called by name, and every sh has -O and -nt:
# shellcheck shell=sh disable=SC2015,SC2034,SC2154,SC2317,SC3013,SC3067

# Runs the program in $netrex_folder if all of it is there. That must be a real path, and private.
netrex_exec_if_whole() {
  [ -x "$netrex_folder/netrex" ] || return
  # Cleaners of temporary folders remove files one by one, and each removal dates the folder anew.
  if [ ! "$netrex_folder/whole" -nt "$netrex_folder" ]; then
    for netrex_file in $netrex_files; do
      [ -O "$netrex_folder/$netrex_file" ] || return
    done
    { printf '%s\n' "$netrex_folder" >"$netrex_folder/whole"; } 2>/dev/null
  fi
  netrex_lend DENO_DIR "$netrex_folder/deno"
  netrex_deno=$netrex_folder/netrex netrex_libraries=${netrex_carries_libc:+$netrex_folder}
  netrex_exec "$netrex_folder/entry.mjs" "$@"
}

# Enters this build's folder in cache $1, if both are the user's. From inside, no link on the way
# can be swapped between one test and the next.
netrex_enter() {
  cd -P "$1/$netrex_id" 2>/dev/null && [ "${PWD##*/}" = "$netrex_id" ] && [ -O . ] && [ -O .. ]
}

# Starts no other program, since this is all that a warm start does. The file `whole` names the
# place that was shown to be private, so a folder that was copied or moved since does not pass.
netrex_exec_if_proven() {
  [ -O "$1/$netrex_id" ] || return
  netrex_folder=$(
    netrex_enter "$1" && { IFS= read -r proven <whole; } 2>/dev/null && [ "$proven" = "$PWD" ] && pwd
  ) || return
  shift
  netrex_exec_if_whole "$@"
}

# Calls function $1 with each of the user's own places for a cache, and the arguments that follow.
netrex_each_own_cache() {
  netrex_try=$1
  shift
  case ${XDG_CACHE_HOME-} in /*) $netrex_try "$XDG_CACHE_HOME/netrex" "$@" ;; esac
  case ${HOME-} in /*) [ ! -d "$HOME" ] || $netrex_try "$HOME/.cache/netrex" "$@" ;; esac
}

# A warm start ends here, before the shell has read the rest.
netrex_each_own_cache netrex_exec_if_proven "$@"

netrex_give_up() {
  printf '%s\n' "$1"
  exit "${2:-1}"
}

netrex_full="the disk is full, and it needs 100 MB"

# $1 is what the tool said.
netrex_cannot_write() {
  case $1 in *'No space'* | *'uota exceeded'*) netrex_give_up "$netrex_full" ;; esac
  netrex_give_up "cannot write there"
}

netrex_is_running_from() {
  # Linux refuses to write to a program that is running, in whichever container.
  (: >>"$1/netrex") 2>/dev/null || return 0
  if [ -r /proc/self/cmdline ]; then
    grep -qsF "$1/" /proc/[0-9]*/cmdline
  else
    running=$(ps -axww -o command 2>/dev/null) || return 0
    case $running in *"$1/"*) ;; *) return 1 ;; esac
  fi
}

# Removes from cache $1 each earlier version, and each other build of this one, that is not in use.
# Later versions stay, so that two which are used in turn do not keep removing each other.
netrex_remove_old_builds() {
  for old in "$1"/[0-9]*.[0-9]*.[0-9]*-*-????????????????; do
    name=${old##*/}
    version=${name%%-*}
    if [ "$version" = "${netrex_id%%-*}" ]; then
      [ "${name%-*}" = "${netrex_id%-*}" ] && [ "$name" != "$netrex_id" ] || continue
    else
      earlier=$(printf '%s\n' "$version" "${netrex_id%%-*}" | sort -t. -k1,1n -k2,2n -k3,3n | head -n 1)
      [ "$earlier" = "$version" ] || continue
    fi
    # One with no program yet is being unpacked.
    [ -O "$old" ] && [ ! -L "$old" ] && [ -f "$old/netrex" ] || continue
    netrex_is_running_from "$old" || rm -rf "$old" 2>/dev/null
  done
}

netrex_require_private() {
  why=$(netrex_why_shared "$1")
  [ -z "$why" ] || netrex_give_up "$why"
}

# Prints the real path of this build's folder in cache $1, once that is shown to be private, or
# else why it cannot be used. Nothing is made inside a folder before that folder has passed.
netrex_private_folder() (
  if [ ! -d "$1/$netrex_id" ]; then
    above=$1
    until [ -e "$above/" ] || [ -e "$above" ]; do above=${above%/*}; done
    [ -w "$above/" ] || netrex_give_up "cannot write there"
    umask 077
    for folder in "$1" "$1/$netrex_id"; do
      netrex_require_private "$folder"
      said=$(LC_ALL=C mkdir -p "$folder" 2>&1) || netrex_cannot_write "$said"
    done
  fi
  netrex_require_private "$1/$netrex_id"
  netrex_enter "$1" || netrex_give_up "it is not yours"
  # A link on the way may lead through a shared place, and to somewhere else by now.
  [ "$PWD" = "$1/$netrex_id" ] || netrex_require_private "$PWD"
  pwd
)

# Unpacks into folder $1, or prints why not. Status 2 means that no other cache would do better.
netrex_unpack() (
  export LC_ALL=C
  umask 077
  folder=$1
  netrex_remove_old_builds "${folder%/*}"
  scratch=$(mktemp -d "$folder/unpack.XXXXXX" 2>&1) || netrex_cannot_write "$scratch"
  trap 'rm -rf "$scratch"' EXIT
  trap 'exit 1' HUP INT TERM
  # A place that will not do is tried at every start, so it must not cost an unpacking.
  : >"$scratch/.test" && chmod 700 "$scratch/.test"
  [ -x "$scratch/.test" ] || netrex_give_up "programs cannot be run from there"
  free=$(df -Pk "$scratch" 2>/dev/null | { read -r _ && read -r _ size _ free _ && [ "$size" != 0 ] && echo "$free"; })
  if [ "$free" -lt 80000 ] 2>/dev/null; then netrex_give_up "$netrex_full"; fi

  if ! said=$(tail -n "+$netrex_archive_line" "$0" | tar -xzof - -C "$scratch" 2>&1); then
    tail -n "+$netrex_archive_line" "$0" | gzip -t 2>/dev/null ||
      netrex_give_up "$0 is damaged or cut short; get it again" 2
    # Each tar has its own words for this, and GNU's do not name the cause.
    dd if=/dev/zero of="$scratch/.room" bs=1024k count=1 2>/dev/null || netrex_give_up "$netrex_full"
    netrex_give_up "$(printf '%s\n' "$said" | head -n 1)"
  fi
  set -- "$scratch/netrex"
  [ -z "$netrex_carries_libc" ] || set -- "$1" --library-path "$scratch" "$scratch/runtime"
  # Linux keeps a file that was written in large blocks in large pages, and starts it sooner.
  dd if="${4-$1}" of="$scratch/.copy" bs=16384k 2>/dev/null &&
    chmod 700 "$scratch/.copy" && mv -f "$scratch/.copy" "${4-$1}"
  if ! "$@" -V >/dev/null 2>&1; then
    case $netrex_target in
      linux-*-alpine | macos-*) hint='' ;;
      *) hint="; with no glibc, use netrex-$netrex_target-alpine" ;;
    esac
    netrex_give_up "$0 is for $netrex_target, and does not run here$hint" 2
  fi

  # Copies that start together need no lock: each file arrives whole, and a link never replaces one.
  ln "$scratch"/* "$folder" 2>/dev/null
  for file in $netrex_files; do
    [ -O "$folder/$file" ] || mv -f "$scratch/$file" "$folder" || netrex_give_up "cannot write there"
  done
)

netrex_fail() {
  printf 'netrex: %s\n' "$1" >&2
  exit 1
}

netrex_reasons=
netrex_unpack_and_exec() {
  netrex_cache=$1
  shift
  if netrex_folder=$(netrex_private_folder "$netrex_cache" </dev/null); then
    # It may name the place that this folder was copied from.
    { IFS= read -r netrex_proven <"$netrex_folder/whole"; } 2>/dev/null &&
      [ "$netrex_proven" != "$netrex_folder" ] && rm -f "$netrex_folder/whole" 2>/dev/null
    netrex_exec_if_whole "$@"
    [ -f "$0" ] || netrex_fail "cannot unpack itself from a pipe; save it as a file, and run that"
    for netrex_tool in tail tar gzip; do
      command -v "$netrex_tool" >/dev/null || netrex_fail "cannot unpack itself: it needs $netrex_tool"
    done
    netrex_reason=$(netrex_unpack "$netrex_folder" </dev/null)
    [ $? != 2 ] || netrex_fail "$netrex_reason"
    [ -n "$netrex_reason" ] || netrex_exec_if_whole "$@"
  else
    netrex_reason=$netrex_folder
  fi
  netrex_reasons="$netrex_reasons$netrex_cache (${netrex_reason:-cannot run from there}), "
}

netrex_each_own_cache netrex_unpack_and_exec "$@"
# These are shared, so they come last, and are shown to be private at every start.
netrex_user=$(id -u)
case ${TMPDIR-} in
  /*) netrex_unpack_and_exec "${TMPDIR%/}/netrex-$netrex_user" "$@" ;;
  *) for netrex_tmp in /tmp /var/tmp; do netrex_unpack_and_exec "$netrex_tmp/netrex-$netrex_user" "$@"; done ;;
esac
netrex_fail "cannot unpack itself into $netrex_reasons""so set XDG_CACHE_HOME to a folder of your own"
