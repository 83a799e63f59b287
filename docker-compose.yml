# Airflow on the CeleryExecutor, with PostgreSQL for Airflow and the warehouse. See docs/deploying.md.
#
#   python3 deploy/make_env.py HOME
#   docker compose up --build --detach
name: lgd

x-airflow: &airflow
  build:
    context: .
    args:
      LGD_UID: ${LGD_UID:?run deploy/make_env.py}
  environment: &environment
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__AUTH_MANAGER: airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager
    AIRFLOW__CORE__LOAD_EXAMPLES: "False"
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run deploy/make_env.py}
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${AIRFLOW_DB_PASSWORD:?}@postgres/airflow
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?}@redis:6379/0
    AIRFLOW__CELERY__WORKER_CONCURRENCY: "2"
    # How long a killed worker's task counts as running before it is retried.
    AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: "120"
    AIRFLOW__API__BASE_URL: http://127.0.0.1:${UI_PORT:-8080}
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?}
    AIRFLOW_CONN_SMTP_DEFAULT: ${SMTP_CONNECTION:-}
    LGD_WAREHOUSE_URL: postgresql+psycopg://lgd:${WAREHOUSE_PASSWORD:?}@postgres/lgd
    LGD_WEBHOOK: ${LGD_WEBHOOK:-}
    LGD_NOTIFY: ${LGD_NOTIFY:-}
  volumes:
    - type: bind
      source: ${LGD_HOME_FOLDER:?run deploy/make_env.py}
      target: /lgd
    - logs:/opt/airflow/logs
  init: true
  restart: unless-stopped
  depends_on: &prepared
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-health: &health
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 60s

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make_env.py}
      AIRFLOW_DB_PASSWORD: ${AIRFLOW_DB_PASSWORD:?}
      WAREHOUSE_PASSWORD: ${WAREHOUSE_PASSWORD:?}
      CAPITAL_ENGINE_PASSWORD: ${CAPITAL_ENGINE_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deploy/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    ports:
      - 127.0.0.1:${WAREHOUSE_PORT:-5432}:5432
    shm_size: 256mb
    healthcheck:
      <<: *health
      # Over TCP: while databases.sql runs, the server already answers on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
    restart: unless-stopped

  redis:
    image: redis:7.2
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?}"]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
    restart: unless-stopped

  # Any lgd command creates or migrates the warehouse.
  migrate:
    <<: *airflow
    environment:
      <<: *environment
      UI_USERS: ${UI_USERS:?}
      UI_PASSWORDS: ${UI_PASSWORDS:-}
    command: [sh, -c, airflow db migrate && python -m lgd_models.orchestration.fab_users && lgd model list]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  grant:
    image: postgres:17
    environment:
      PGPASSWORD: ${WAREHOUSE_PASSWORD:?}
    command: [psql, --host, postgres, --username, lgd, --dbname, lgd, --file, /grants.sql]
    volumes:
      - ./deploy/grants.sql:/grants.sql:ro
    restart: "no"
    depends_on: *prepared

  api-server:
    <<: *airflow
    command: [airflow, api-server]
    ports:
      - 127.0.0.1:${UI_PORT:-8080}:8080
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8080/api/v2/monitor/health")

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    healthcheck:
      <<: *health
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *health
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  worker:
    <<: *airflow
    # The API server reads task logs from the volume.
    command: [python, -m, lgd_models.orchestration.warm, celery, worker, --skip-serve-logs]
    # Time for a running shard to finish.
    stop_grace_period: 2m
    healthcheck:
      <<: *health
      test:
        - CMD-SHELL
        - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --timeout 10
          --destination "celery@$$(hostname)"
    depends_on:
      <<: *prepared
      api-server:
        condition: service_healthy

volumes:
  postgres:
  logs:
