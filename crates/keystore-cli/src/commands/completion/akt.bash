# Completion for akt in bash. akt itself reads the line, and quotes what it offers.
_akt() {
    local line=${COMP_WORDS[*]:0:COMP_CWORD+1} kind=
    [[ -n ${COMP_LINE-} ]] && line=${COMP_LINE:0:COMP_POINT}
    COMPREPLY=()
    {
        read -r kind && mapfile -t COMPREPLY
    } < <(printf '%s\0%s' "$line" "${2-}" | command akt complete bash 2>/dev/null)
    if [[ $kind == files ]]; then
        compopt -o default -o bashdefault 2>/dev/null
    elif [[ ${COMPREPLY[0]-} == */ ]]; then
        compopt -o nospace 2>/dev/null
    fi
    return 0
}
complete -F _akt akt
