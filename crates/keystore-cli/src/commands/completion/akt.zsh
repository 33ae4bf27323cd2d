#compdef akt
# Completion for akt in zsh. akt itself reads the line.
_akt() {
    local line="${(j: :)words[1,CURRENT-1]} $QIPREFIX$PREFIX"
    local -a offered=("${(@f)$(print -rn -- "$line" | command akt complete zsh 2>/dev/null)}")
    local kind=$offered[1] before=$compstate[nmatches]
    shift offered
    case $kind in
        files) compset -P '--[^=]#='; _files ;;
        words) _describe akt offered ;;
        names)
            compadd -S '' -- ${(M)offered:#*/}
            compadd -- ${offered:#*/}
            ;;
    esac
    (( compstate[nmatches] > before ))
}

if [[ $funcstack[1] == _akt ]]; then
    _akt "$@"
else
    (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
    compdef _akt akt
fi
