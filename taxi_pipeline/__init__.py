"""Where should a vacant taxi drive next?"""
