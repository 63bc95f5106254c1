FROM python:3-slim
RUN mkdir /data && chown nobody /data
COPY mirror.py /app/
USER nobody
WORKDIR /app
VOLUME /data
ENTRYPOINT ["python3", "mirror.py"]
