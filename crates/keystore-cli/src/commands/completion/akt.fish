# Completion for akt in fish. akt itself reads the line.
function __akt_answer
    printf %s (commandline --current-process --cut-at-cursor | string collect) |
        command akt complete fish 2>/dev/null
end

function __akt_wants_files
    set -l answer (__akt_answer)
    test "$answer[1]" = files
end

function __akt_offered
    set -l answer (__akt_answer)
    set -q answer[2]; and printf '%s\n' $answer[2..]
end

complete -c akt --no-files --arguments '(__akt_offered)'
complete -c akt --force-files --condition __akt_wants_files
