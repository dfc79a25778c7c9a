# Whether the plan, and nothing else, has changed a group's entries.
changed() {
  look_up "$1"
  [ "$its_entries" != "$old_entries" ] || return 1
  for entry in $(echo "${its_entries#none}" | tr ';' ' '); do
    case "$old_entries$new_entries" in *"$entry;"*) ;; *) return 1 ;; esac
  done
}

finish() {
  read_map
  left=$(printf '%s\n' "$entries" "$changes" | awk '
    NF == 2 { found[$1] = $2 }
    NF == 5 && ($1 in found ? found[$1] : "none") != $4 { printf " %s", $1 }')
  [ -z "$left" ] ||
    stop "Ceph refused these groups' entries, or something else changed them; not restored:$left"
  echo "Every group of the plan has its earlier entries."
}

read_map
