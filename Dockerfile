# One image for every Airflow service in docker-compose.yml, and for the lgd command.
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY lgd_models /source/lgd_models
COPY dags /source/dags
COPY expectations /source/expectations
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[celery,fab,mysql,notify,sftp]"

# The owner of the home on the host, so that both can write there.
ARG LGD_UID=1000
RUN useradd --non-unique --uid "$LGD_UID" --create-home lgd \
    && mkdir -p /opt/airflow/logs /lgd \
    && cp -r /source/dags /opt/airflow/dags \
    && chown -R lgd /opt/airflow /lgd

USER lgd
ENV AIRFLOW_HOME=/opt/airflow LGD_HOME=/lgd
WORKDIR /opt/airflow
CMD ["lgd", "--help"]
