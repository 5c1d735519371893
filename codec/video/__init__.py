"""Reading, writing and converting ordinary video, through PyAV."""
