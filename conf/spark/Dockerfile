# For kubernetes.conf. It has not been built or run by the project's tests.
#   docker build -f conf/spark/Dockerfile -t registry.example/pqspark:0.1.0 .
# Spark's own Python image has Python 3.10, so only Spark and its entry point are taken from there.
FROM spark:4.2.0-scala2.13-java17-ubuntu AS spark

FROM python:3.12-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends default-jre-headless gosu libnss-wrapper procps tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 185 --create-home spark
COPY --from=spark --chown=spark /opt/spark /opt/spark
COPY --from=spark /opt/entrypoint.sh /opt/decom.sh /opt/
ENV SPARK_HOME=/opt/spark JAVA_HOME=/usr/lib/jvm/default-java

WORKDIR /opt/pqspark
COPY pyproject.toml README.md conf/constraints.txt ./
COPY pqspark source/pqspark
COPY jobs jobs
RUN mv pyproject.toml README.md source \
    && pip install --no-cache-dir --constraint constraints.txt ./source \
    && rm -r source \
    && python -c "from pathlib import Path; from pqspark.engine.runtime import jars, session; \
jars.fetch_jars(Path('/tmp/jars'), session.find_java())" \
    && mv /tmp/jars/*.jar /opt/spark/jars

USER spark
WORKDIR /opt/spark/work-dir
ENTRYPOINT ["/opt/entrypoint.sh"]
