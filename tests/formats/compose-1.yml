# Written by `orbitswarm compose`. `docker compose up` flies it, and the run lands in ./runs.

x-craft: &craft
  build: .
  init: true  # process 1 cannot SIGKILL itself, as an agent must at a scheduled kill
  networks: [swarm]

services:
  groundsim:
    build: .
    init: true
    networks: [swarm]
    # Root only for long enough to become the owner of ./runs, who can then read and delete the run.
    # A ./runs that Docker had to make is first given to the owner of the Dockerfile.
    user: root
    entrypoint:
      - sh
      - -ec
      - |
        find runs -maxdepth 0 -empty -user root -exec chown --reference=Dockerfile runs ';'
        exec setpriv --reuid "$$(stat -c %u runs)" --regid "$$(stat -c %g runs)" --clear-groups orbitswarm "$$@"
      - sh
    command: ["groundsim", "demo", "--set", "swarm.count=3", "--set", "duration=60", "--set", "fault=[{kind=\"restart\",craft=1,at=20}]", "--listen", "0.0.0.0:5570", "--open"]
    volumes:
      - ./runs:/swarm/runs
      - ./Dockerfile:/swarm/Dockerfile:ro
    # So Ctrl-C stops the groundsim first, and the run is interrupted before any craft is seen to die.
    depends_on: [craft-0, craft-1, craft-2]
  craft-0:
    <<: *craft
    command: ["agent", "demo", "--set", "swarm.count=3", "--set", "duration=60", "--set", "fault=[{kind=\"restart\",craft=1,at=20}]", "--craft", "0", "--connect", "groundsim:5570"]
  craft-1:
    <<: *craft
    command: ["agent", "demo", "--set", "swarm.count=3", "--set", "duration=60", "--set", "fault=[{kind=\"restart\",craft=1,at=20}]", "--craft", "1", "--connect", "groundsim:5570"]
  craft-2:
    <<: *craft
    command: ["agent", "demo", "--set", "swarm.count=3", "--set", "duration=60", "--set", "fault=[{kind=\"restart\",craft=1,at=20}]", "--craft", "2", "--connect", "groundsim:5570"]

networks:
  swarm:
    internal: true
