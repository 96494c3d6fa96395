name: netrex
description: Installs netrex, and can wait for services with it
inputs:
  check:
    description: The arguments of `netrex check`, quoted as for a shell. With none, it only installs
    required: false
  version:
    description: The release to install. The default is the version of this action
    required: false
  sha256:
    description: The checksum that the download must have. The default is the one beside it
    required: false
  from:
    description: The URL of a folder that holds the release's files, for a mirror
    required: false
runs:
  using: composite
  steps:
    # Inputs go by the environment, where they cannot become part of the script.
    - shell: ${{ runner.os == 'Windows' && 'bash' || 'sh' }}
      run: sh "$GITHUB_ACTION_PATH/scripts/action"
      env:
        INPUT_CHECK: ${{ inputs.check }}
        INPUT_VERSION: ${{ inputs.version }}
        INPUT_SHA256: ${{ inputs.sha256 }}
        INPUT_FROM: ${{ inputs.from }}
        ACTION_REPOSITORY: ${{ github.action_repository || github.repository }}
