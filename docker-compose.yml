# Written by `orbitswarm compose`. `docker compose up` flies it, and the run lands in ./runs.

# craft-0 builds the one image. No registry can be at .invalid, so it is never pulled. Compose 2 tags it with the
# project's name, and 1.29 does if COMPOSE_PROJECT_NAME is set.
x-image: &image
  image: orbitswarm.invalid/swarm:${COMPOSE_PROJECT_NAME:-clone}
  pull_policy: never

x-craft: &craft
  <<: *image
  init: true  # process 1 cannot SIGKILL itself, as an agent must at a scheduled kill
  networks: [swarm]

services:
  groundsim:
    <<: *image
    init: true
    networks: [swarm]
    # Root only for long enough to become the owner of ./runs, who can then read and delete the run.
    # A ./runs that Docker had to make is first given to the owner of the Dockerfile.
    user: root
    entrypoint:
      - sh
      - -ec
      - |
        [ "$$1" != groundsim ] || for part in /folder/*; do
          diff -rq -x __pycache__ -x '.*' -x '*.key' "$$part" "/source/$${part##*/}" ||
            { echo "error: the image was not built from this folder's source as it stands; add --build"; exit 2; }
        done
        find runs -maxdepth 0 -empty -user root -exec chown --reference=Dockerfile runs ';'
        exec setpriv --reuid "$$(stat -c %u runs)" --regid "$$(stat -c %g runs)" --clear-groups orbitswarm "$$@"
      - sh
    command: ["groundsim", "demo", "--listen", "0.0.0.0:5570", "--open"]
    volumes:
      - ./runs:/swarm/runs
      - ./Dockerfile:/swarm/Dockerfile:ro
      - ./protocol:/folder/protocol:ro
      - ./agent:/folder/agent:ro
      - ./groundsim:/folder/groundsim:ro
      - ./launch:/folder/launch:ro
    # So Ctrl-C stops the groundsim first, and the run is interrupted before any craft is seen to die.
    depends_on: [craft-0, craft-1, craft-2, craft-3, craft-4, craft-5, craft-6, craft-7]
  craft-0:
    <<: *craft
    build: .
    command: ["agent", "demo", "--craft", "0", "--connect", "groundsim:5570", "--spare"]
  craft-1:
    <<: *craft
    command: ["agent", "demo", "--craft", "1", "--connect", "groundsim:5570", "--spare"]
  craft-2:
    <<: *craft
    command: ["agent", "demo", "--craft", "2", "--connect", "groundsim:5570", "--spare"]
  craft-3:
    <<: *craft
    command: ["agent", "demo", "--craft", "3", "--connect", "groundsim:5570", "--spare"]
  craft-4:
    <<: *craft
    command: ["agent", "demo", "--craft", "4", "--connect", "groundsim:5570", "--spare"]
  craft-5:
    <<: *craft
    command: ["agent", "demo", "--craft", "5", "--connect", "groundsim:5570", "--spare"]
  craft-6:
    <<: *craft
    command: ["agent", "demo", "--craft", "6", "--connect", "groundsim:5570", "--spare"]
  craft-7:
    <<: *craft
    command: ["agent", "demo", "--craft", "7", "--connect", "groundsim:5570", "--spare"]

networks:
  swarm:
    internal: true
