# Bash completion for ballastctl. Commands and options come from its own --help.
# shellcheck shell=bash

# Offers the lines of standard input that start with $1, quoted for the shell. A VM's name can
# hold anything, so they are never expanded, as "compgen -W" would.
_ballastctl_offer() {
    local line quoted
    while IFS= read -r line; do
        printf -v quoted %q "$line"
        [[ $line != "$1"* && $quoted != "$1"* ]] || COMPREPLY+=("$quoted")
    done
}

# Returns whether "--" precedes the current word, so that it cannot be an option.
_ballastctl_has_separator() {
    printf '%s\n' "${COMP_WORDS[@]:2:COMP_CWORD-2}" | grep -qxe --
}

# Each command, with the name of its operand.
_ballastctl_commands() {
    "${COMP_WORDS[0]}" --help | sed -n '/^Commands:/,/^$/s/^  \([^ ]* [^ ]*\).*/\1/p'
}

# Each option of the command $1, with the name of its value.
_ballastctl_options() {
    "${COMP_WORDS[0]}" "$1" --help 2>/dev/null |
        sed -En 's/^ +(-., )?(--[a-z-]+)([= ]([^ ]+))?.*/\2 \4/p'
}

# libvirt tells anyone, whereas the daemon would not answer the user who is typing "sudo".
_ballastctl_virsh() {
    timeout 5 virsh -qr -c "${LIBVIRT_DEFAULT_URI:-qemu:///system}" "$@" 2>/dev/null
}

# Names, titles and nova names.
_ballastctl_vms() {
    local dumps
    _ballastctl_virsh list --name | grep .
    dumps=$(_ballastctl_virsh list --uuid | sed -n 's/^[0-9a-f-]\{36\}/dumpxml &;/p' | tr -d '\n')
    [[ -z $dumps ]] || _ballastctl_virsh "$dumps" |
        sed -En '/&#/d; s/^ *<(title|nova:name)>([^<]+)<.*/\2/p' |
        sed "s/&lt;/</g; s/&gt;/>/g; s/&quot;/\"/g; s/&apos;/'/g; s/&amp;/\&/g"
}

# Each key of [vm], with its default.
_ballastctl_keys() {
    "${COMP_WORDS[0]}" check-config /dev/null | sed -n '/^\[vm/,$s/ = / /p'
}

# Whether an operand stands before the word that is being typed. $1 is the command.
_ballastctl_has_operand() {
    local i valued
    valued=$(_ballastctl_options "$1" | awk '$2 {print $1}')
    for ((i = 2; i < COMP_CWORD; i++)); do
        [[ ${COMP_WORDS[i - 1]} != -- ]] || return 0
        [[ ${COMP_WORDS[i]} == -* || ${COMP_WORDS[i]} == = || ${COMP_WORDS[i - 1]} == = ]] ||
            grep -qxFe "${COMP_WORDS[i - 1]}" <<<"$valued" || return 0
    done
    return 1
}

# What follows the VM in the command $1, set or unset. $2 is the word, and $3 the key before a "=".
_ballastctl_settings() {
    if [[ -n $3 ]]; then
        _ballastctl_offer "$2" < <(_ballastctl_keys |
            awk -v key="$3" '$1 == key && $2 ~ /^(yes|no|auto)$/ {print $2 "\nyes\nno"}' | sort -u)
    elif [[ $1 == set ]]; then
        compopt -o nospace 2>/dev/null
        _ballastctl_offer "$2" < <(_ballastctl_keys | sed 's/ .*/=/')
    else
        _ballastctl_offer "$2" < <(_ballastctl_keys | cut -d' ' -f1)
    fi
}

_ballastctl() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]} value_name key='' may_be_option=
    COMPREPLY=()

    if ((COMP_CWORD == 1)); then
        _ballastctl_offer "$word" < <(
            _ballastctl_commands | cut -d' ' -f1
            printf '%s\n' --help --version
        )
        return
    fi

    # Bash splits --option=value in three.
    if [[ $word == = ]]; then
        word=
        key=$previous
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
        key=$previous
    fi
    value_name=$(_ballastctl_options "$command" | awk -v option="$previous" '$1 == option {print $2}')
    if [[ -z $value_name ]] && ! _ballastctl_has_separator; then
        may_be_option=yes
    fi
    if [[ -n $may_be_option && $word == -* ]]; then
        _ballastctl_offer "$word" < <(_ballastctl_options "$command" | cut -d' ' -f1)
        return
    fi
    if [[ -z $value_name && $command =~ ^(un)?set$ ]] && _ballastctl_has_operand "$command"; then
        _ballastctl_settings "$command" "$word" "$key"
        return
    fi
    : "${value_name:=$(_ballastctl_commands | awk -v name="$command" '$1 == name {print $2}')}"

    if [[ $value_name == *VM* || $previous == --vm ]]; then
        _ballastctl_offer "$word" < <(_ballastctl_vms)
        # A name such as "--all" would be parsed as an option.
        [[ -z $may_be_option ]] || COMPREPLY=("${COMPREPLY[@]/#-/-- -}")
    elif [[ $value_name =~ FILE|PATH|DIR|FOLDER|RECORDING ]]; then
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -f -- "$word")
        [[ -z $may_be_option ]] || COMPREPLY=("${COMPREPLY[@]/#-/./-}")
    fi
}

complete -F _ballastctl ballastctl
