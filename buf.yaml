version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # Services are named for what they do: Packer, Planner.
    - SERVICE_SUFFIX
